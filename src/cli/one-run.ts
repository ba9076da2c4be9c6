// What `post` and `try` have in common.

import { isUtf8 } from 'node:buffer';
import { InvalidArgumentError } from '../base/errors.js';
import { MAX_PAYLOAD_BYTES } from '../engine/runs/large-payloads.js';
import type { Outcome } from '../engine/runs/run.js';

/** Of standard input, it reads no more than it takes to be refused. */
export async function readPayload(given: string | undefined): Promise<string | undefined> {
  if (given !== '-') return given;
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_PAYLOAD_BYTES) return bytes.toString();
  }
  if (isUtf8(bytes)) return bytes.toString();
  throw new InvalidArgumentError('The payload is not UTF-8 text. Post the path of a file instead');
}

export function exitStatusOf({
  state,
  exitCode,
}: { state: string } & Pick<Outcome, 'exitCode'>): number {
  return state === 'succeeded' ? 0 : exitCode || 1;
}
