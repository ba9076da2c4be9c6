import { now, wallNow } from '../../base/clock.js';
import type { Permit } from '../runs/executor.js';
import type { JobSettings } from '../runs/job-settings.js';
import { hasEnded, type Outcome, type Run } from '../runs/run.js';
import type { RunGate, Verdict } from '../runs/run-gate.js';
import { concluded, INTERRUPTED_BY_CRASH, started } from '../runs/run-steps.js';
import type { PersistentWrites } from '../store/persistent-writes.js';
import type { Transaction } from '../store/transaction.js';
import type { KeyChanger } from './key-changer.js';
import type { LocalParts } from './local-parts.js';
import { Turns } from './turns.js';

/** A start that is stored later than this after its screening is late. */
const PROMPT_MS = 5;

/** Sees each attempt at a local run through, from the write that starts it to the one that ends it. */
export class LocalAttempts {
  /** A durable job's attempts are seen through by these. */
  readonly turns: Turns;
  readonly #parts: LocalParts;
  readonly #writes: PersistentWrites;
  readonly #onOver: (tx: Transaction, job: string) => void;
  readonly #inFlight = new Set<Promise<void>>();
  #isDraining = false;

  constructor(
    parts: LocalParts,
    writes: PersistentWrites,
    changer: KeyChanger,
    onOver: (tx: Transaction, job: string) => void,
  ) {
    this.#parts = parts;
    this.#writes = writes;
    this.#onOver = onOver;
    const { database, runs, history, receipts, executor } = parts;
    this.turns = new Turns({
      ...{ database, runs, history, receipts, executor, writes, onOver },
      isDraining: () => this.#isDraining,
      keepWaiting: (tx, run, before) => this.#keepWaiting(tx, run, before),
      keepTrackOf: (work) => this.#keepTrackOf(work),
      apply: (tx, change) => void changer.apply(tx, change),
    });
  }

  /** Deals with the runs that were running when the last process died. Returns those of durable jobs. */
  recover(jobs: readonly JobSettings[]): Run[] {
    const { runs } = this.#parts;
    const durable: Run[] = [];
    for (const name of runs.jobNames()) {
      const job = jobs.find((each) => each.name === name);
      for (const run of runs.list(name, 'running', Infinity)) {
        if (run.event.method !== undefined) durable.push(run);
        else void this.#conclude(run, INTERRUPTED_BY_CRASH, job, true);
      }
    }
    if (durable.length > 0) void this.#writes.write((tx) => this.turns.recover(tx, durable));
    return durable;
  }

  start(
    tx: Transaction,
    waiting: Run,
    { events, origin }: Extract<Verdict, { kind: 'run' }>,
    { job, gate }: { job: JobSettings; gate: RunGate },
  ): void {
    const { runs, attempts, executor } = this.#parts;
    const permit = executor.grant(tx, job, origin);
    const run = runs.put(tx, started(waiting, wallNow()), waiting);
    const screenedAt = now();
    if (permit.startsProcesses) attempts.begin(tx, run);
    tx.afterCommit(() => {
      const isLate = now() - screenedAt >= PROMPT_MS;
      const verdict = this.#isDraining ? undefined : gate.confirm(run, events, isLate);
      const attempt =
        !verdict || verdict.kind === 'wait'
          ? this.#putBack(waiting, run, permit)
          : this.#perform(run, verdict, job, permit);
      this.#keepTrackOf(attempt);
    });
  }

  async drain(): Promise<void> {
    this.#isDraining = true;
    await this.#parts.database.settled();
    await Promise.all(this.#inFlight);
  }

  #perform(
    run: Run,
    verdict: Exclude<Verdict, { kind: 'wait' }>,
    job: JobSettings,
    permit: Permit,
  ): Promise<void> {
    const conclude = (outcome: Outcome) =>
      this.#conclude(run, outcome, job, permit.startsProcesses);
    if (verdict.kind === 'run') return permit.execute(run, verdict.events).then(conclude);
    permit.release();
    return conclude({ state: 'skipped', reason: verdict.reason });
  }

  /** For a start that a stop, or what its gate has seen since, has overtaken on its way to the disk. */
  #putBack(waiting: Run, run: Run, permit: Permit): Promise<void> {
    permit.release();
    return this.#writes.write((tx) => {
      this.#parts.attempts.end(tx, run.id);
      this.#parts.runs.put(tx, this.#atFront(waiting), run);
      this.#onOver(tx, run.job);
    });
  }

  #conclude(
    run: Run,
    outcome: Outcome,
    job: JobSettings | undefined,
    wasRecorded: boolean,
  ): Promise<void> {
    const { runs, attempts, history } = this.#parts;
    const endedAt = runs.clock.now();
    return this.#writes.write((tx) => {
      const next = concluded(run, outcome, job, endedAt - runs.clock.steps().setBack);
      if (wasRecorded) attempts.end(tx, run.id);
      if (hasEnded(next)) history.record(tx, next, run);
      else this.#keepWaiting(tx, next, run);
      this.#onOver(tx, run.job);
    });
  }

  #keepWaiting(tx: Transaction, run: Run, before: Run | undefined): void {
    const { runs, history } = this.#parts;
    runs.put(tx, run.state === 'queued' ? this.#atFront(run) : run, before, true);
    tx.afterCommit(() => history.willRetry.emit(run));
  }

  #keepTrackOf(work: Promise<void>): void {
    this.#inFlight.add(work);
    void work.then(() => this.#inFlight.delete(work));
  }

  /** Its time may be from before the clock was set back, and must not put it behind later runs. */
  #atFront(run: Run): Run {
    return { ...run, at: run.at - this.#parts.runs.clock.steps().setBack };
  }
}
