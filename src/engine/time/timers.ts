// The engine's and the daemon's timers. They run on the library's clock, so a VirtualClock drives them all. One that
// is pending keeps the process alive.

import { now, threadClock, wallNow } from '../../base/clock.js';
import { printError } from '../../base/print-error.js';
import { isThenable } from '../../base/thenable.js';
import { type EventHandle, EventHandler, Timer } from '../../index.js';

export type PendingTimer = Pick<EventHandle, 'cancel'>;

/** A timer that is later than this has found the thread frozen or held up. */
const LATE_MS = 100;
const LONGEST_GRACE_MS = 1000;

const timers = new EventHandler();
const errorListeners = new Set<(error: unknown) => void>();

/**
 * Tells of what a timer's action throws or rejects with, which is otherwise printed. The daemons of
 * one thread share their timers, so each hears of all. Returns the function that ends that.
 */
export function onTimerError(listener: (error: unknown) => void): () => void {
  errorListeners.add(listener);
  return () => void errorListeners.delete(listener);
}

/** `Infinity` is never. */
export function runAfter(ms: number, action: () => unknown): PendingTimer {
  if (ms === Infinity) return { cancel() {} };
  // A promise that was returned would hold up every other timer.
  return timers.postDelayedEvent(Math.max(ms, 0), () => void attempt(action));
}

/** Follows the wall clock through steps and sleeps. */
export function runAt(date: number, action: () => unknown): PendingTimer {
  return timers.postEventAt(date, () => void attempt(action));
}

/** `runAfter` that a step of the wall clock, or a sleep, can only bring forward. */
export function runWithin(ms: number, action: () => unknown): PendingTimer {
  const cancel = () => {
    for (const timer of both) timer.cancel();
  };
  const fire = () => {
    cancel();
    return action();
  };
  const both = [runAfter(ms, fire), runAt(wallNow() + ms, fire)];
  return { cancel };
}

/**
 * `runAfter` for giving up on another party, which is not to blame if this process was held up. What
 * has come meanwhile is read first, and after a freeze the party has a moment more to finish.
 */
export function runAtDeadline(ms: number, action: () => unknown): PendingTimer {
  const due = now() + ms;
  let timer = runAfter(ms, () => {
    const late = now() - due;
    const grace = Math.min(late, ms, LONGEST_GRACE_MS);
    timer = late > LATE_MS ? runAfter(grace, action) : runAfterReading(action);
  });
  return { cancel: () => timer.cancel() };
}

/** Runs once Node has looked for I/O, which from some points of its loop takes two turns. */
export function runAfterReading(action: () => unknown): PendingTimer {
  const isWaiting = () => true;
  const cancel = () => {
    threadClock.workers.delete(isWaiting);
    clearImmediate(turn);
  };
  let turn = setImmediate(() => {
    turn = setImmediate(() => {
      cancel();
      attempt(action);
    });
  });
  threadClock.workers.add(isWaiting);
  return { cancel };
}

/** Ticks that are missed become one. */
export function runEvery(ms: number, action: () => unknown): PendingTimer {
  const timer = new Timer(ms, () => attempt(action));
  timer.start();
  return { cancel: () => timer.stop() };
}

/** Resolves after `ms`, or as soon as the signal aborts. */
export function delay(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      timer.cancel();
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const timer = runAfter(ms, end);
    if (signal?.aborted) end();
    else signal?.addEventListener('abort', end);
  });
}

/** Waits for the work, which must not reject, for at most `ms`. */
export function waitAtMost(ms: number, work: Promise<unknown> | undefined): Promise<void> {
  const done = new AbortController();
  void Promise.resolve(work).then(() => done.abort(null));
  return delay(ms, done.signal);
}

function attempt(action: () => unknown): unknown {
  try {
    const result = action();
    return isThenable(result) ? result.then(undefined, report) : undefined;
  } catch (error) {
    return report(error);
  }
}

function report(error: unknown): void {
  if (errorListeners.size === 0) printError('a timer', error);
  for (const listener of errorListeners) listener(error);
}
