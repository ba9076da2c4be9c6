import type { Transaction } from '../store/transaction.js';
import type { Run, TriggerEvent } from './run.js';

export type Verdict =
  /** With `origin`, by the action that the job had then. */
  | { kind: 'run'; events: readonly TriggerEvent[]; origin?: string | undefined }
  | { kind: 'skip'; reason: string }
  /** The run steps aside until it is woken. */
  | { kind: 'wait' };

/** A start that was stored sooner than this after its screening goes ahead unasked. */
export const SECOND_LOOK_MS = 5;

/** Has the last word on each of a job's runs, when its turn has come. */
export interface RunGate {
  /** How many runs have stepped aside. */
  readonly waiting: number;
  screen(tx: Transaction, run: Run, events: readonly TriggerEvent[]): Verdict;
  /** For a run from Redis, which nobody wakes. It changes nothing. */
  screenShared(run: Run): Verdict;
  /** Whether a run that was let through has to be screened again, now that its start is stored. */
  hasSecondThoughts(events: readonly TriggerEvent[]): boolean;
  /** Lets go of what no run needs any more. Returns whether the job's former actions can go. */
  tidy(): boolean;
}
