// A store has free pages of its own, so on a full disk it refuses nothing until those are used up.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { open } from 'lmdb';

/** A job for the config. Its trigger and guard keep its posts on one machine, even in a fleet. */
export const padding = { signal: 'SIGUSR2', ifChanged: true, run: 'true' };

const MONTH_MS = 30 * 86_400_000;
let serial = 0;

/** Posts runs that never fall due, until even a small one is refused. Returns the accepted ids. */
export async function padUntilRefused(client) {
  const ids = [];
  for (const size of [100_000, 3000, 0]) {
    await assert.rejects(
      async () => {
        while (ids.length < 5000) {
          const payload = `${serial++}`.padEnd(size);
          ids.push((await client.post('padding', { payload, delay: MONTH_MS })).id);
        }
      },
      { code: 'STORE_FAILED' },
      'a full disk must refuse a post with STORE_FAILED',
    );
  }
  return ids;
}

/**
 * After the padding, a write that is smaller than a post can go on for ever, in the pages that the
 * one before it has freed. A reader keeps those from being used. Returns what ends the reading.
 */
export async function refuseEveryWrite(client, stateDir) {
  const store = open({ path: join(stateDir, 'runs.mdb'), readOnly: true });
  const reader = store.useReadTransaction();
  await assert.rejects(
    async () => {
      for (let i = 0; i < 1000; i++) await client[i % 2 ? 'resume' : 'pause']('padding');
    },
    { code: 'STORE_FAILED' },
    'a full disk must refuse a pause with STORE_FAILED',
  );
  return () => {
    reader.done();
    return store.close();
  };
}

/** These were the last writes that the disk had room for. */
export async function checkPadding(client, ids) {
  for (const id of ids) assert.equal((await client.show(id)).state, 'delayed');
  const { delayed } = (await client.status()).jobs.find(({ name }) => name === 'padding');
  assert.equal(delayed, ids.length, 'a post that was refused is counted');
}
