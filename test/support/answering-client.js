import { Client } from 'loopd/daemon';

/**
 * A killed daemon's socket can outlive it, in a child that it had forked and that has not reached its
 * program yet. So only an answer shows that the next daemon is there.
 */
export async function answeringClient(config) {
  const client = await Client.connect({ config });
  await client.status();
  return client;
}
