import { wallNow } from '../../base/clock.js';
import { Signal } from '../../index.js';
import { type Database, MAX_WRITES_PER_COMMIT } from '../store/database.js';
import type { Transaction } from '../store/transaction.js';
import { noteSuccess } from './job-record.js';
import { durationOf, ENDED_STATES, type EndedState, type FollowUp, type Run } from './run.js';
import type { RunTable } from './run-table.js';
import type { Streak } from './streak.js';

export interface Retention {
  readonly keep: number;
  readonly keepFailed: number;
  readonly maxAge: number;
}

export const DEFAULT_RETENTION: Retention = {
  keep: 1000,
  keepFailed: 100_000,
  maxAge: 30 * 86_400_000,
};
/** How often the owner of an engine sweeps it. */
export const SWEEP_MS = 3_600_000;

/** Those that it had before it was retried. */
const MAX_EARLIER_FOLLOW_UPS = 20;
/** As many as one commit can add. */
const MAX_PRUNED_AT_ONCE = MAX_WRITES_PER_COMMIT;

/** Counts the runs that end, tells of them, and prunes the old ones. */
export class History {
  /** A run has ended, and that is on disk. See `Effects` for the rest. */
  readonly ended = new Signal<[run: Run, answer: string | undefined, isKept: boolean]>();
  /**
   * A run is ending. What follows from that can be stored along with it, and added to the list. One
   * from Redis may come with the fleet's streak before it.
   */
  readonly ending = new Signal<
    [tx: Transaction, run: Run, followUps: FollowUp[], inFleet: Streak | undefined]
  >();
  /** An attempt has failed or was interrupted, and the run is stored as waiting for another. */
  readonly willRetry = new Signal<[run: Run]>();
  retention: Retention;
  readonly #database: Database;
  readonly #runs: RunTable;

  constructor(database: Database, runs: RunTable, retention: Retention) {
    this.#database = database;
    this.#runs = runs;
    this.retention = retention;
  }

  /** Stores a run that has ended. */
  record(tx: Transaction, run: Run, before?: Run, answer?: string): Run {
    const [job, state] = [run.job, run.state as EndedState];
    tx.beforeCommit(`prune ${state} ${job}`, () => this.#prune(tx, job, state, run.id));
    this.#runs.put(tx, run, before);
    if (state === 'failed')
      this.#runs.updateJob(tx, job, (record) => {
        record.lastFailure = { id: run.id, at: run.at };
      });
    const ended = this.tally(tx, run, 0, answer);
    return ended === run ? run : this.#runs.put(tx, ended, run);
  }

  /** For a run that has ended, and of which only the count is kept. Nothing follows from it. */
  discard(
    tx: Transaction,
    run: Run,
    before: Run | undefined,
    answer?: string,
    clockOffset = 0,
  ): void {
    if (before) this.#runs.delete(tx, before);
    this.#count(tx, run, clockOffset);
    tx.afterCommit(() => this.ended.emit(run, answer, false));
  }

  /**
   * All but the storing, for a run that is kept elsewhere. Returns it with its follow-ups.
   *
   * @param clockOffset How far this machine's clock is ahead of the one that the run's times are by.
   */
  tally(tx: Transaction, run: Run, clockOffset = 0, answer?: string, inFleet?: Streak): Run {
    this.#count(tx, run, clockOffset);
    const followUps: FollowUp[] = [];
    this.ending.emit(tx, run, followUps, inFleet);
    const ended =
      followUps.length > 0
        ? {
            ...run,
            followUps: [...(run.followUps ?? []).slice(-MAX_EARLIER_FOLLOW_UPS), ...followUps],
          }
        : run;
    tx.afterCommit(() => this.ended.emit(ended, answer, true));
    return ended;
  }

  /** Prunes every job, those that have gone quiet included. */
  async sweep(): Promise<void> {
    const sweepJob = async (job: string) => {
      while (
        await this.#database.write((tx) =>
          ENDED_STATES.some((state) => this.#prune(tx, job, state)),
        )
      );
    };
    await Promise.all(this.#runs.jobNames().map(sweepJob));
  }

  #count(tx: Transaction, run: Run, clockOffset: number): void {
    const state = run.state as EndedState;
    this.#runs.updateJob(tx, run.job, (record) => {
      const { totals, duration } = record;
      if (state === 'succeeded') noteSuccess(record, run.at + clockOffset);
      if (state === 'succeeded' && record.lastFailure) record.lastFailure = undefined;
      totals[state] = (totals[state] ?? 0) + 1;
      const ms = durationOf(run);
      if (ms !== undefined)
        Object.assign(duration, {
          runs: duration.runs + 1,
          sum: duration.sum + ms,
          max: Math.max(duration.max, ms),
        });
    });
  }

  /**
   * Returns whether there may be more to prune.
   *
   * @param spared A run that has just ended.
   */
  #prune(tx: Transaction, job: string, state: EndedState, spared?: string): boolean {
    const { keep, keepFailed, maxAge } = this.retention;
    const allowed = state === 'failed' ? keepFailed : keep;
    this.#pruneFuture(tx, job, state, allowed);
    const count = this.#runs.job(job).counts[state] ?? 0;
    const excess = count - allowed;
    const most = Math.min(count, MAX_PRUNED_AT_ONCE);
    const cutOff = wallNow() - maxAge;
    for (let pruned = 0; pruned < most; ) {
      // One more than the excess shows whether any are too old.
      const wanted = Math.min(pruned === 0 ? Math.max(excess, 0) + 1 : most, most - pruned);
      const doomed = this.#runs
        .firstPositions(job, state, wanted + 1)
        .filter(({ id }) => id !== spared)
        .slice(0, wanted)
        .filter(({ at }, i) => pruned + i < excess || at <= cutOff);
      this.#runs.deleteAt(tx, job, state, doomed);
      if (doomed.length < wanted) return false;
      pruned += wanted;
    }
    return most === MAX_PRUNED_AT_ONCE;
  }

  /** Runs from before the clock was set back seem the latest, and would push out all that follow. */
  #pruneFuture(tx: Transaction, job: string, state: EndedState, allowed: number): void {
    const excess = (this.#runs.job(job).counts[state] ?? 0) - allowed;
    if (excess <= 0 || this.#runs.clock.steps().setBack === 0) return;
    const most = Math.min(excess, MAX_PRUNED_AT_ONCE);
    this.#runs.deleteAt(tx, job, state, this.#runs.positionsAfter(job, state, wallNow(), most));
  }
}
