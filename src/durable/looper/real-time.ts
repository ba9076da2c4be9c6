// Another process, and a close, go by real time even where a VirtualClock drives the events.

import { clearTimeout, setTimeout } from 'node:timers';
import { timerDelay } from '../../base/clock.js';

/** Resolves with whether the work, which must not reject, was done within `ms`. */
export function isDoneWithin(ms: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer =
      ms === Infinity ? undefined : setTimeout(() => resolve(false), timerDelay(Math.max(ms, 0)));
    void work.then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
