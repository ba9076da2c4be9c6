// A turn at a key of this machine. The store lags behind it by at most its window, under these rules:
//
// - The first run is stored as running before it starts, with the number of runs that it `leads`. So a
//   crash leaves a record of all that may have started. A call whose caller would die with it is not.
// - Whatever else would look at the key's runs in a write has the turn `save` itself first.
// - Once the turn has been saved, it starts no further run.

import { now, wallNow } from '../../base/clock.js';
import { extended } from '../../base/extended.js';
import type { KeptPermit } from '../runs/executor.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { Effects, KeyChange } from '../runs/key-changes.js';
import type { KeyHolder, KeyRecord, LaneEntry } from '../runs/key-table.js';
import { Lookahead, NOT_STARTED, WINDOW_MS } from '../runs/lookahead.js';
import { hasEnded, type Outcome, type Run } from '../runs/run.js';
import { concluded, started } from '../runs/run-steps.js';
import { Memory } from '../store/memory.js';
import type { PersistentWrites } from '../store/persistent-writes.js';
import type { Transaction } from '../store/transaction.js';
import { runAfter } from '../time/timers.js';
import type { LocalParts } from './local-parts.js';

export interface TurnParts extends Pick<LocalParts, 'database' | 'runs' | 'history' | 'receipts'> {
  readonly writes: PersistentWrites;
  isDraining(): boolean;
  /** Stores a run that has had an attempt, and is to have another. */
  keepWaiting(tx: Transaction, run: Run, before: Run | undefined): void;
  apply(tx: Transaction, change: KeyChange): void;
  onOver(tx: Transaction, job: string): void;
}

interface Step {
  /** As it started. */
  readonly run: Run;
  /** As the store had it then. */
  readonly stored: Run | undefined;
  outcome?: Outcome;
  /** By the queue's clock. */
  endedAt?: number;
}

export class Turn implements KeyHolder {
  readonly #parts: TurnParts;
  readonly #job: JobSettings;
  readonly #key: string;
  readonly #permit: KeptPermit;
  readonly #steps: Step[];
  /** How many of their ends are stored. */
  readonly #saved = new Memory(0);
  readonly #lookahead: Lookahead<LaneEntry>;
  /** What the store said is waiting, and after which of its changes. */
  #stored: { waiting: KeyRecord['waiting']; version: number } | undefined;
  #isClosed = false;

  /** @param first It is stored as running, or not at all. */
  constructor(
    parts: TurnParts,
    job: JobSettings,
    permit: KeptPermit,
    first: Step,
    ahead: LaneEntry[],
  ) {
    this.#parts = parts;
    this.#job = job;
    this.#key = first.run.key as string;
    this.#permit = permit;
    this.#steps = [first];
    const found = {
      job: job.name,
      key: this.#key,
      state: parts.runs.keys.stateOf(job.name, this.#key),
    };
    this.#lookahead = new Lookahead(found, ahead, () => this.#waiting());
  }

  get length(): number {
    return this.#steps.length;
  }

  /**
   * Resolves when all is stored, and never rejects.
   *
   * @param onLost Nothing has come of a run that was never stored, because the disk refused its end.
   */
  async work(onLost?: (error: unknown) => void): Promise<void> {
    const { database, writes, runs, isDraining } = this.#parts;
    const save = (tx: Transaction) => this.save(tx);
    const closesAt = now() + WINDOW_MS;
    const isAheadOfStore = this.#lookahead.hasMore || onLost;
    const window = isAheadOfStore && runAfter(WINDOW_MS, () => writes.write(save));
    for (let step = this.#steps[0]; step; step = now() < closesAt ? this.#next(step) : undefined) {
      step.outcome = isDraining()
        ? NOT_STARTED
        : await this.#permit.attempt(step.run, this.#lookahead.view);
      step.endedAt = runs.clock.now();
    }
    if (window) window.cancel();
    this.#permit.release();
    if (!onLost) return writes.write(save);
    await database.write(save).catch((error) =>
      writes.write((tx) => {
        if (this.#saved.get(tx) > 0 || runs.get((this.#steps[0] as Step).run.id)) return save(tx);
        this.#saved.set(tx, 1);
        this.#leave(tx);
        tx.afterCommit(() => onLost(error));
      }),
    );
  }

  save(tx: Transaction): void {
    const { runs, apply } = this.#parts;
    const mayBeStale = this.#isClosed;
    this.#isClosed = true;
    const first = this.#saved.get(tx);
    const steps = this.#steps.slice(first);
    const ended = steps.filter(({ outcome }) => outcome).length;
    if (ended > 0) this.#saved.set(tx, first + ended);
    // The runs come before their effects, which may lead back here by way of another key's turn.
    const effects: Effects[] = [];
    for (const step of steps) {
      const stored = mayBeStale ? runs.get(step.run.id) : step.stored;
      const kept = step.outcome ? this.#end(tx, step, stored) : this.#showRunning(tx, step, stored);
      if (kept) effects.push(kept);
    }
    const state = effects.findLast((each) => each.state !== undefined)?.state;
    if (state !== undefined) runs.keys.setState(tx, this.#job.name, this.#key, state);
    for (const { changes = [] } of effects) for (const change of changes) apply(tx, change);
    if (ended > 0 && ended === steps.length) this.#leave(tx);
  }

  #next({ outcome }: Step): Step | undefined {
    const { runs, isDraining } = this.#parts;
    if (this.#isClosed || !this.#lookahead.hasMore) return;
    if (isDraining() || runs.job(this.#job.name).paused) return;
    const entry = this.#lookahead.next(outcome);
    const stored = entry && runs.get(entry.id);
    // The start of one that repeats, or has been at a death, must be stored first.
    if (!stored || stored.repeat || stored.deaths) return;
    const step = { run: started(stored, wallNow()), stored };
    this.#steps.push(step);
    return step;
  }

  #waiting(): KeyRecord['waiting'] {
    const { keys } = this.#parts.runs;
    if (this.#stored?.version !== keys.version)
      this.#stored = {
        waiting: keys.get(this.#job.name, this.#key).waiting,
        version: keys.version,
      };
    return this.#stored.waiting;
  }

  #showRunning(tx: Transaction, { run }: Step, stored: Run | undefined): undefined {
    if (stored?.state !== 'running' || stored.leads) this.#parts.runs.put(tx, run, stored);
  }

  #end(tx: Transaction, step: Step, stored: Run | undefined): Effects | undefined {
    const { runs, history, receipts, keepWaiting } = this.#parts;
    const { outcome, endedAt } = step as Required<Step>;
    const before = stored?.isErased ? extended(step.run, { isErased: true }) : step.run;
    const run = concluded(before, outcome, this.#job, endedAt - runs.clock.steps().setBack);
    if (!hasEnded(run)) {
      keepWaiting(tx, run, stored);
      return undefined;
    }
    const effects = run.state === outcome.state ? outcome.effects : undefined;
    const { answer, isKept = !before.isErased } = effects ?? {};
    if (isKept) history.record(tx, run, stored, answer);
    else history.discard(tx, run, stored, answer);
    const { id, job, key, receipt, state, reason } = run;
    if (receipt !== undefined)
      receipts.set(tx, { job, key, id: receipt }, id, { state: state as 'failed', reason, answer });
    return effects;
  }

  #leave(tx: Transaction): void {
    const { runs, onOver } = this.#parts;
    runs.keys.setHolder(tx, this.#job.name, this.#key, undefined);
    runs.chooseHead(tx, this.#job.name, this.#key, true);
    onOver(tx, this.#job.name);
  }
}
