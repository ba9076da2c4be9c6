import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../base/errors.js';
import type { Run } from '../control/protocol/trigger-event.js';
import type { Client } from '../daemon/client/client.js';
import { RunOutput } from './run-output.js';
import { printError } from './terminal.js';

const POLL_MS = 50;
/** The run is still waited for. The last is from a daemon that is too old to be asked. */
const PASSING: readonly unknown[] = ['REDIS_AWAY', 'NOT_FOUND', 'INVALID_ARGUMENT'];

/** Prints the output of a run that was posted with `follow`, and resolves when it has ended. */
export async function followRun(client: Client, id: string, isJson = false): Promise<Run> {
  const output = new RunOutput(isJson);
  let hasEnded = false;
  const ended = client.wait(id);
  const over = ended.catch(() => {}).then(() => (hasEnded = true));
  for (let from = 0; ; ) {
    const isLastLook = hasEnded;
    const pieces = await client
      .output(id, from)
      .catch((error) => (PASSING.includes(codeOf(error)) ? [] : Promise.reject(error)));
    for (const [stream, bytes] of pieces) {
      if (stream === 'cut') printError('The rest of this output is over the limit (maxOutput)');
      else output.write(stream, Buffer.from(bytes, 'base64'));
    }
    from += pieces.length;
    if (pieces.length > 0) continue;
    if (isLastLook) break;
    await Promise.race([over, sleep(POLL_MS)]);
  }
  const run = await ended;
  output.end(run);
  return run;
}
