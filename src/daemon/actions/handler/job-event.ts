import type { JobEvent as AttemptEvent } from '../../runs/action.js';

/** What a handler's method is called with. */
export interface JobEvent extends AttemptEvent {
  /**
   * Aborts with a `TimeoutError` at the job's timeout, and with a `CancelledError` at a cancel or a
   * stop. The method then has `killTimeout` to end. It is not enumerable, so a copy lacks it.
   */
  readonly signal: AbortSignal;
}
