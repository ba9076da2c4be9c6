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

  /** Sets `onAsked`. V8 puts a function that is assigned to a field in its old generation, with all that it uses. */
  whenAsked(listener: () => void): void {
    this.onAsked = listener;
  }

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
