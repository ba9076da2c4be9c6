import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../base/errors.js';
import type { DaemonStatus } from '../control/protocol/protocol.js';
import type { Client } from '../daemon/client/client.js';

const FRAME_MS = 1000;
const LOOK_MS = 200;

/**
 * Gives the status soon after each change, and each second in any case, since it is shown with times
 * such as "3s ago". The daemon is asked only after it has told of a change.
 */
export async function* watchStatus(client: Client): AsyncGenerator<DaemonStatus> {
  const notices = await client.subscribe().catch((error) => {
    // The daemon is an earlier loopd, which has to be asked each time.
    if (codeOf(error) !== 'INVALID_ARGUMENT') throw error;
  });
  let hasChanged = false;
  const listen = async () => {
    for await (const _ of notices ?? []) hasChanged = true;
  };
  // The next request says that the daemon has stopped.
  listen().catch(() => {
    hasChanged = true;
  });
  for (let status = await client.status(); ; ) {
    yield status;
    for (let ms = 0; ms === 0 || (ms < FRAME_MS && !hasChanged); ms += LOOK_MS)
      await sleep(LOOK_MS);
    if (notices && !hasChanged) continue;
    hasChanged = false;
    status = await client.status();
  }
}
