import { setImmediate } from 'node:timers/promises';
import { checkDate, checkDelay } from '../base/argument-checks.js';
import { type Clock, SystemClock, threadClock } from '../base/clock.js';
import { ClosedError, LoopdError } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { runtime } from '../looper/runtime/thread-runtime.js';
import { timeline } from '../looper/time/timeline.js';

export interface VirtualClockOptions {
  /** What the wall clock reads at first. Default: the real date. */
  readonly date?: Date | number | undefined;
}

/**
 * Takes over time for everything of loopd's on this thread, from construction until `close`.
 * Node's own timers, `Date` and other threads keep real time.
 *
 * @example
 * using clock = new VirtualClock();
 * handler.postDelayedEvent(60_000, 'expire');
 * await clock.advance(60_000); // 'expire' has run
 */
export class VirtualClock implements Disposable {
  // A whole number, so that sums of whole milliseconds stay exact.
  readonly #start = Math.ceil(timeline.now());
  #now = this.#start;
  #wallOffset: number;
  readonly #advances = new Serial();
  readonly #clock: Clock = {
    now: () => this.#now,
    wallNow: () => this.#now + this.#wallOffset,
    fromSystem: () => this.#now,
    wakeAt: () => {},
  };

  constructor(options: VirtualClockOptions = {}) {
    warnOfUnknownOptions('VirtualClock', options, { date: true });
    const { date = Date.now() } = options;
    this.#wallOffset = checkDate('date', date) - this.#now;
    if (!(timeline.clock instanceof SystemClock)) {
      throw new LoopdError(
        'CLOCK_IN_USE',
        'This thread has a VirtualClock already. Close it first',
      );
    }
    timeline.useClock(this.#clock);
  }

  /** Milliseconds that have passed on this clock. */
  now(): number {
    return this.#now - this.#start;
  }

  /** What the wall clock reads. */
  date(): Date {
    return new Date(this.#clock.wallNow());
  }

  /**
   * Steps the wall clock alone, as an operator or a night's sleep would. `advance(0)` acts on it.
   */
  setDate(date: Date | number): void {
    this.#wallOffset = checkDate('the date', date) - this.#now;
  }

  /**
   * Moves time on, stopping at each due time to let the events there run, with whatever they post.
   * It does not wait for an async method that is waiting for real I/O.
   */
  async advance(ms: number): Promise<void> {
    checkDelay('the time to advance by', ms);
    await this.#advances.run(() => this.#advanceTo(this.#now + ms));
  }

  /** Moves time on and runs nothing, as if the thread had been blocked for that long. */
  stall(ms: number): void {
    this.#now += checkDelay('the time to stall for', ms);
  }

  /** Gives time back to the system. Pending delays keep the time that they have left. */
  close(): void {
    if (timeline.clock === this.#clock) timeline.useClock(new SystemClock(this.#now));
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #advanceTo(end: number): Promise<void> {
    for (;;) {
      if (timeline.clock !== this.#clock) throw new ClosedError('The VirtualClock is closed');
      timeline.catchUp();
      do await setImmediate();
      while (runtime.hasReadyLoopers || [...threadClock.workers].some((isBusy) => isBusy()));
      const next = timeline.nextDue();
      if (next > end && this.#now >= end) return;
      this.#now = Math.max(this.#now, Math.min(next, end));
    }
  }
}
