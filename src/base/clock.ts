import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';

/** One wake-up call on the wall clock, which holds through steps and sleeps. */
export interface DateTimer {
  /** Returns false if the system has refused, and then no call comes. */
  wakeAt(date: number, wake: () => void): boolean;
}

/** A source of time, with one wake-up call. */
export interface Clock {
  dateTimer?: DateTimer | undefined;
  /** Monotonic milliseconds. */
  now(): number;
  /** Milliseconds since the epoch. May step. */
  wallNow(): number;
  /** Converts a reading of `systemNow`, taken on any thread, to this clock. */
  fromSystem(stamp: number): number;
  /** Calls `wake` at about `due`, perhaps early. Replaces the wake-up call before it. */
  wakeAt(due: number, wake: () => void): void;
}

export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** For Node's timers, which take a longer delay than they can count for 1 ms. */
export function timerDelay(ms: number): number {
  return Math.min(ms, LONGEST_TIMER_MS);
}

// performance.now() is the cheaper call, but its zero can differ between threads. In Node that of
// hrtime cannot. A late second reading can only make the difference too small, so the largest is
// the truest. Bun and Deno start hrtime anew on each thread, and have only the date in common.
const origin =
  process.versions.bun || process.versions.deno
    ? performance.timeOrigin
    : Math.max(...Array.from({ length: 4 }, hrtimeLead));

function hrtimeLead(): number {
  return Number(process.hrtime.bigint()) / 1e6 - performance.now();
}

/** Real monotonic milliseconds, the same on every thread. */
export function systemNow(): number {
  return performance.now() + origin;
}

export class SystemClock implements Clock {
  dateTimer: DateTimer | undefined;
  readonly #skew: number;
  #timer: NodeJS.Timeout | undefined;

  /** @param startAt Where to carry on from, so that time never runs back after a virtual clock. */
  constructor(startAt?: number) {
    this.#skew = startAt === undefined ? 0 : startAt - systemNow();
  }

  now(): number {
    return systemNow() + this.#skew;
  }

  wallNow(): number {
    return Date.now();
  }

  fromSystem(stamp: number): number {
    return stamp + this.#skew;
  }

  wakeAt(due: number, wake: () => void): void {
    clearTimeout(this.#timer);
    const delay = timerDelay(Math.max(Math.ceil(due - this.now()), 1));
    this.#timer = setTimeout(wake, delay).unref();
  }
}

/**
 * The clock that all of loopd on this thread goes by. Only the timeline may replace it, since it has
 * to set its wake-up call on the new one.
 */
export const threadClock: {
  current: Clock;
  /** Each says whether it has work in hand that takes no time, for which a virtual clock waits. */
  readonly workers: Set<() => boolean>;
} = { current: new SystemClock(), workers: new Set() };

/** Monotonic milliseconds on this thread's clock. */
export function now(): number {
  return threadClock.current.now();
}

/** Milliseconds since the epoch on this thread's clock. */
export function wallNow(): number {
  return threadClock.current.wallNow();
}
