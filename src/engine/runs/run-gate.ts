import type { Transaction } from '../store/transaction.js';
import type { Run, RunEvent } from './run.js';

export type Verdict =
  /** With `origin`, by the performer that the job had then. */
  | { kind: 'run'; events: readonly RunEvent[]; origin?: string | undefined }
  | { kind: 'skip'; reason: string }
  /** The run steps aside until it is woken. */
  | { kind: 'wait'; reason: string };

/** Has the last word on each of a job's runs, when its turn has come. */
export interface RunGate {
  /** How many runs have stepped aside. */
  readonly waiting: number;
  screen(tx: Transaction, run: Run, events: readonly RunEvent[]): Verdict;
  /** For a run from Redis, which nobody wakes. It changes nothing. */
  screenShared(run: Run, events: readonly RunEvent[]): Verdict;
  /**
   * Asked again once the start is stored. A run that is told to wait goes back to be screened.
   *
   * @param isLate Storing it took long enough for much to have changed.
   */
  confirm(run: Run, events: readonly RunEvent[], isLate: boolean): Verdict;
  /** Lets go of what no run needs any more. Returns whether the job's former performers can go. */
  tidy(): boolean;
}

/** Gives a slot that has fallen due in Redis its key and its rules. */
export type RuleSlot = (slot: Run) => Promise<Run>;

export const OPEN_GATE: RunGate = {
  waiting: 0,
  screen: (_tx, _run, events) => ({ kind: 'run', events }),
  screenShared: (_run, events) => ({ kind: 'run', events }),
  confirm: (_run, events) => ({ kind: 'run', events }),
  tidy: () => true,
};
