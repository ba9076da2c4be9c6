import { delay } from '../time/timers.js';

const RETRY_MS = 1000;

/** One pause for all the writes that the disk has refused, so that they are tried again together, in order. */
export class RetryPause {
  readonly #signal: AbortSignal;
  #pause: Promise<void> | undefined;

  /** @param signal Ends the pause early. */
  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  wait(): Promise<void> {
    this.#pause ??= delay(RETRY_MS, this.#signal).then(() => {
      this.#pause = undefined;
    });
    return this.#pause;
  }
}
