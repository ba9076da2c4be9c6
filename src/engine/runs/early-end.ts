import type { Outcome } from './run.js';

/** Ends an attempt early. An `AbortController` would cost a quick handler a tenth of its run. */
export class EarlyEnd {
  /** The first that was asked for. */
  outcome: Outcome | undefined;
  /** The performer sets this for as long as it has something to end. */
  onAsked: (() => void) | undefined;
  /** It sets this if it gives its work time to end, and that time can be cut short. */
  onForced: (() => void) | undefined;
  #isTooLate = false;

  ask(outcome: Outcome): void {
    // A cancel still keeps a run that has failed from its retry.
    if (this.outcome || (this.#isTooLate && outcome.state !== 'cancelled')) return;
    this.outcome = outcome;
    this.onAsked?.();
  }

  /** The work is done, and only clearing up is left. A timeout or a stop no longer undoes its result. */
  workIsDone(): void {
    this.#isTooLate = true;
    this.onAsked = undefined;
  }
}
