import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../base/errors.js';
import { cutMark, OutputCursor } from '../control/protocol/output-cursor.js';
import type { Run } from '../control/protocol/trigger-event.js';
import type { Client } from '../daemon/client/client.js';
import { RunOutput } from './run-output.js';
import { printError } from './terminal.js';

const POLL_MS = 50;

/** Prints the output of each attempt as it comes, and resolves when the run has ended. */
export async function followRun(client: Client, id: string, isJson = false): Promise<Run> {
  const output = new RunOutput(isJson);
  let hasEnded = false;
  const ended = client.wait(id);
  const over = ended.catch(() => {}).then(() => (hasEnded = true));
  for (let [attempt, cursor] = [1, new OutputCursor()]; ; ) {
    const isLastLook = hasEnded;
    // The wait goes on while Redis is away, and tells of any other fault.
    const page = await client
      .output(id, { attempt, from: cursor.from })
      .catch((error) => (codeOf(error) === 'NOT_RUNNING' ? Promise.reject(error) : undefined));
    if (!page && isLastLook) break;
    for (const part of page ? cursor.take(page) : []) {
      if (part.kind === 'cut') output.remark(cutMark(part.bytes));
      else if (part.kind === 'stored') output.write('stdout', Buffer.from(part.text));
      else output.write(part.kind, Buffer.from(part.base64, 'base64'));
    }
    if (page && cursor.isDone) {
      if (page.problem) printError(`Some output is missing. ${page.problem}`);
      if (page.hasEnded && attempt >= page.attempts) break;
      [attempt, cursor] = [attempt + 1, new OutputCursor()];
    } else if (!page?.pieces.length)
      await (isLastLook ? sleep(POLL_MS) : Promise.race([over, sleep(POLL_MS)]));
  }
  output.end();
  return ended;
}
