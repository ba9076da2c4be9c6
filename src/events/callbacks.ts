// How the event tools run their users' functions.

import { Looper } from '../looper/looper.js';
import { Mailbox } from '../looper/queue/mailbox.js';
import { Method } from '../looper/queue/method.js';
import { isThenable, printError } from '../looper/queue/runner.js';
import { TimedEvent } from '../looper/queue/timed-event.js';
import type { EventHandle } from '../looper/target.js';

/** A rejection comes too late to reach the caller, so it is printed, as a posted method's is. */
export function watchResult(result: unknown, where: string): PromiseLike<unknown> | undefined {
  return isThenable(result)
    ? result.then(undefined, (error) => printError(where, error))
    : undefined;
}

/**
 * Runs a function that has no caller to throw to. If it is async, the result tells when it ends.
 */
export function runDetached(where: string, run: () => unknown): PromiseLike<unknown> | undefined {
  try {
    return watchResult(run(), where);
  } catch (error) {
    printError(where, error);
    return undefined;
  }
}

const ONCE = { first: 0, dated: false, times: 1, period: 0 };
const call = new Method('callback', (callback: () => void) => void callback(), true);
let mailbox: Mailbox | undefined;

/** Queues `callback` on this thread's looper when its clock reads `due`. */
export function runAt(due: number, callback: () => void): EventHandle {
  mailbox ??= new Mailbox(
    { onError: (error) => printError('a timer', error) },
    Looper.current.dispatcher,
    1,
  );
  return mailbox.backlog.addTimed(ONCE, due, new TimedEvent(mailbox.backlog, call, callback));
}
