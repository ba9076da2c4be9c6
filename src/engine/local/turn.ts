// A durable job's events are too quick for a flush each. So one turn at a key runs several, and their
// ends share a write. The store lags behind a turn by at most its window, under these rules:
//
// - The first run is stored as running before it starts, with the number of runs that it `leads`. So a
//   crash leaves a record of all that may have started. A call whose caller would die with it is not.
// - Whatever else would look at the key's runs in a write has the turn `save` itself first.
// - Once the turn has been saved, it starts no further run.

import { now, wallNow } from '../../base/clock.js';
import { extended } from '../../base/extended.js';
import type { KeptPermit } from '../runs/executor.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { Effects, KeyChange, KeyView } from '../runs/key-changes.js';
import type { KeyHolder, KeyRecord, LaneEntry } from '../runs/key-table.js';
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

/** No run starts later than this after the first, and no end waits longer for its write. */
const WINDOW_MS = 25;

const NOT_STARTED: Outcome = { state: 'interrupted', reason: 'a stop came as it was starting' };

export class Turn implements KeyHolder {
  readonly #parts: TurnParts;
  readonly #job: JobSettings;
  readonly #key: string;
  readonly #permit: KeptPermit;
  readonly #steps: Step[];
  /** How many of their ends are stored. */
  readonly #saved = new Memory(0);
  /** The runs that it may go on to, the next one last. */
  #ahead: LaneEntry[];
  #state: string | undefined;
  /** By method: how many more events are waiting than the store says. */
  readonly #unsaved = new Map<string, number>();
  /** What the store said of that, and after which of its changes. */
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
    this.#ahead = ahead.reverse();
    this.#state = parts.runs.keys.stateOf(job.name, this.#key);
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
    const isAheadOfStore = this.#ahead.length > 0 || onLost;
    const window = isAheadOfStore && runAfter(WINDOW_MS, () => writes.write(save));
    for (let step = this.#steps[0]; step; step = now() < closesAt ? this.#next(step) : undefined) {
      step.outcome = isDraining()
        ? NOT_STARTED
        : await this.#permit.attempt(step.run, this.#view());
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
    if (this.#isClosed || this.#ahead.length === 0 || outcome?.state !== 'succeeded') return;
    if (isDraining() || runs.job(this.#job.name).paused) return;
    const { state = this.#state, changes = [] } = outcome.effects ?? {};
    this.#state = state;
    for (const change of changes)
      if (change.job === this.#job.name && change.key === this.#key) this.#foresee(change);
    const entry = this.#ahead.pop();
    const stored = entry && runs.get(entry.id);
    // The start of one that repeats, or has been at a death, must be stored first.
    if (!stored || stored.repeat || stored.deaths) return;
    this.#count(entry.method, -1);
    const step = { run: started(stored, wallNow()), stored };
    this.#steps.push(step);
    return step;
  }

  /** Takes account of a change to this key that is not stored yet. */
  #foresee(change: KeyChange): void {
    if (change.kind === 'post' && !change.replace && !change.id) {
      this.#count(change.method, 1);
      return;
    }
    // Only the store can tell what these come to.
    const isPlain =
      change.kind !== 'erase' && !change.id && (change.kind === 'post' || !change.tag);
    const method = isPlain ? change.method : undefined;
    if (method === undefined || this.#ahead.some((entry) => entry.method === method)) {
      this.#ahead = [];
      return;
    }
    const stored = this.#waiting().find(([each]) => each === method)?.[1] ?? 0;
    this.#unsaved.set(method, (change.kind === 'post' ? 1 : 0) - stored);
  }

  #count(method: string, change: number): void {
    this.#unsaved.set(method, (this.#unsaved.get(method) ?? 0) + change);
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

  #view(): KeyView {
    const stored = this.#waiting();
    const waiting: string[] = [];
    for (const [method, count] of stored)
      if (count + (this.#unsaved.get(method) ?? 0) > 0) waiting.push(method);
    for (const [method, count] of this.#unsaved)
      if (count > 0 && !waiting.includes(method)) waiting.push(method);
    return { state: this.#state, waiting };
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
