import type { Outcome } from './run.js';

/** Ends an attempt early. An `AbortController` would cost a quick handler a tenth of its run. */
export class EarlyEnd {
  /** The first that was asked for. */
  outcome: Outcome | undefined;
  /** The action sets this for as long as it has something to end. */
  onAsked: (() => void) | undefined;

  ask(outcome: Outcome): void {
    if (this.outcome) return;
    this.outcome = outcome;
    this.onAsked?.();
  }
}
