import { now, wallNow } from '../../base/clock.js';

/** How the wall clock has moved by itself, over all the lives of a store. */
export interface ClockSteps {
  /** The sum of its steps back. With this added, it never runs back. */
  readonly setBack: number;
  /** That sum, less its steps forward and the stops in which it may have made one. */
  readonly lag: number;
}

export interface ClockReading extends ClockSteps {
  readonly wall: number;
  /** How much of its last step back it has not made up. */
  readonly lastStep: number;
}

export const NO_STEPS: ClockSteps = { setBack: 0, lag: 0 };

/** Two readings of the clocks differ by less than this, even with no step between them. */
const JITTER_MS = 50;

/**
 * Keeps count of the wall clock's steps, so that the order of a queue and the length of a delay do not
 * depend on it. A step forward cannot be told from a sleep, and so counts as time that has passed.
 */
export class QueueClock {
  #steps = NO_STEPS;
  #lastStep = 0;
  #wall = wallNow();
  #offset = this.#wall - now();

  /** @param last The last that an earlier life has stored. */
  constructor(last: ClockReading | undefined) {
    if (!last) return;
    this.#steps = { setBack: last.setBack, lag: last.lag };
    this.#lastStep = last.lastStep;
    const gap = this.#wall - last.wall;
    // Otherwise the stop was too short for the last step to have been undone in it.
    if (gap < 0 || gap >= last.lastStep - JITTER_MS) this.#noteStep(gap);
  }

  steps(): ClockSteps {
    // The thread can be held up between any two readings, which must not pass for a step.
    const before = now();
    const wall = wallNow();
    const most = wall - before - this.#offset;
    const least = most > JITTER_MS ? wall - now() - this.#offset : most;
    const isBack = most < -JITTER_MS || wall < this.#wall;
    const step = isBack ? Math.min(most, wall - this.#wall) : least > JITTER_MS ? least : 0;
    if (step !== 0) this.#noteStep(step);
    this.#offset += step;
    this.#wall = wall;
    return this.#steps;
  }

  read(): ClockReading {
    const { setBack, lag } = this.steps();
    return { wall: this.#wall, setBack, lag, lastStep: this.#lastStep };
  }

  /** The wall clock's time, as it would be if that had never been set back. */
  now(): number {
    const { setBack } = this.steps();
    return this.#wall + setBack;
  }

  #noteStep(ms: number): void {
    const [step, { setBack, lag }] = [Math.round(ms), this.#steps];
    this.#steps = { setBack: setBack + Math.max(-step, 0), lag: lag - step };
    this.#lastStep = step < 0 ? -step : Math.max(this.#lastStep - step, 0);
  }
}
