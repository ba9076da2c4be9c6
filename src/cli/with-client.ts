import type { Run } from '../control/protocol/trigger-event.js';
import { Client } from '../daemon/client/client.js';
import type { CommonOptions } from './common-options.js';
import { stateCell } from './run-text.js';
import { print, printJson } from './terminal.js';

export async function withClient<T>(
  { config, stateDir }: CommonOptions,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  const client = await Client.connect({ config, stateDir });
  try {
    return await use(client);
  } finally {
    client.close();
  }
}

export function printRunState({ json }: CommonOptions, run: Run): void {
  if (json) printJson(run);
  else print(`Run ${run.id} of ${run.job} is `, stateCell(run.state));
}
