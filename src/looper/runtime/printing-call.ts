// Which of a supervisor's calls is printing, so that the daemon can give each run its own output.

import { AsyncLocalStorage } from 'node:async_hooks';
import { withContext } from './post-context.js';

/** The id of the call that started last. On a handler that runs one at a time, no other can be running. */
export const soleCall: { id: number | undefined } = { id: undefined };

/** It slows every promise, so only a handler whose calls can overlap gets one. */
let overlapping: AsyncLocalStorage<number> | undefined;

/** What to queue in place of the payload of a call that can overlap with others. */
export function inCallContext(id: number, payload: unknown): unknown {
  overlapping ??= new AsyncLocalStorage();
  return overlapping.run(id, withContext, payload);
}

export function printingCall(): number | undefined {
  return overlapping ? overlapping.getStore() : soleCall.id;
}
