import { wallNow } from '../../base/clock.js';
import { Signal } from '../../index.js';
import { CachedTable } from '../store/cached-table.js';
import { type Database, LAST_KEY } from '../store/database.js';
import type { Table, Transaction } from '../store/transaction.js';
import { QueueClock } from '../time/queue-clock.js';
import { shareThread } from '../time/share-thread.js';
import { BatchTable, type SubjectOf } from './batch-table.js';
import { upgraded } from './earlier-runs.js';
import { copyOf, type JobRecord, latestReading } from './job-record.js';
import { KeyTable, type Shelf, shelfOf } from './key-table.js';
import { delayedToRead, isAskedFor, type ListedRun, Listing, type RunQuery } from './listing.js';
import { hasEnded, type Run, type RunEvent, type RunState } from './run.js';
import { latestFirst, type RunPosition } from './run-order.js';
import { fromRecord, isInLine, type RunRecord, toRecord } from './run-record.js';
import { movedTo } from './run-steps.js';

type StateKey = [job: string, shelf: Shelf, at: number, id: string];

/** The least by which two times of this century can differ, with room to spare. */
const INSTANT_MS = 2 ** -10;

/** Runs by id, and by job and state in order of time. */
export class RunTable {
  /** A run is new, or has changed, and that is on disk. */
  readonly changed = new Signal<[run: Run]>();
  /** Runs have left the history, and that is on disk. */
  readonly dropped = new Signal<[job: string, runs: readonly Pick<Run, 'id'>[]]>();
  readonly clock: QueueClock;
  readonly keys: KeyTable;
  readonly #database: Database;
  readonly #runs: Table<RunRecord, string>;
  readonly #states: Table<0, StateKey>;
  readonly #jobs: CachedTable<JobRecord>;
  readonly #batches: BatchTable;
  /** By the queue's clock: where the last key to go to the back of a queue was put. */
  #backOfQueue = 0;

  constructor(database: Database) {
    this.#database = database;
    this.keys = new KeyTable(database);
    this.#runs = database.table('runs');
    this.#states = database.table('states');
    this.#jobs = new CachedTable(database.table('jobs'), (record) => copyOf(record, this.clock));
    this.#batches = new BatchTable(database);
    this.clock = new QueueClock(latestReading(this.#jobs.keys().map((job) => this.#jobs.get(job))));
  }

  get(id: string): Run | undefined {
    this.#database.checkOpen();
    const record = id.length > 0 && id.length <= 100 ? this.#runs.get(id) : undefined;
    if (!record) return undefined;
    return isInLine(record.state) ? fromRecord(record, this.clock.steps()) : upgraded(record);
  }

  headOf(job: string, key: string): Run | undefined {
    return this.get(this.keys.get(job, key).head ?? '');
  }

  /** The runs are whole, so this is for a few. `listing` and `oldest` are bounded in bytes. */
  list(job: string, state: Shelf, limit: number, newestFirst = false): Run[] {
    return this.#keys(job, state, limit, newestFirst).map(([, , , id]) => this.get(id) as Run);
  }

  /** Up to `limit` runs, the oldest first, ending with the one whose payload passes `mostBytes`. */
  oldest(job: string, state: RunState, limit: number, mostBytes: number): Run[] {
    const runs: Run[] = [];
    let bytes = 0;
    for (const [, , , id] of this.#keys(job, state, limit, false)) {
      const run = this.get(id) as Run;
      runs.push(run);
      bytes += Buffer.byteLength(run.event.payload ?? '');
      if (bytes > mostBytes) break;
    }
    return runs;
  }

  /** See `RunQueue.list`. Other work goes on while a long listing is read. */
  async listing(query: RunQuery): Promise<ListedRun[]> {
    const listing = new Listing(query.limit);
    for (const job of query.jobs) {
      const ids = this.#idsToList(job, query);
      await shareThread();
      for (const id of ids) {
        const run = this.get(id);
        if (run && isAskedFor(query, run)) listing.add(run);
        await shareThread();
      }
    }
    return listing.runs();
  }

  first(job: string, state: RunState): Run | undefined {
    return this.list(job, state, 1)[0];
  }

  /** By the queue's clock, the earliest that a delayed run can be due. It reads no run. */
  nextDue(job: string): number | undefined {
    return this.#keys(job, 'delayed', 1, false)[0]?.[2];
  }

  /** An earlier loopd left it out of the job's record, and then only the history knows. */
  succeededAt(job: string): number | undefined {
    return this.job(job).succeededAt ?? this.#keys(job, 'succeeded', 1, true)[0]?.[2];
  }

  /** Those of the first runs in a state, without reading the runs. A queue's go by its clock. */
  firstPositions(job: string, state: Shelf, limit: number): RunPosition[] {
    return this.#keys(job, state, limit, false).map(([, , at, id]) => ({ at, id }));
  }

  positionsAfter(
    job: string,
    state: Shelf,
    after: number | RunPosition,
    limit: number,
  ): RunPosition[] {
    const from = typeof after === 'number' ? [after] : [after.at, after.id];
    const range = { start: [job, state, ...from, LAST_KEY], end: [job, state, LAST_KEY], limit };
    return Array.from(this.#states.getKeys(range), ([, , at, id]) => ({ at, id }));
  }

  /** The latest first. */
  positionsBefore(job: string, state: Shelf, before: RunPosition, limit: number): RunPosition[] {
    return this.#keys(job, state, limit, true, before).map(([, , at, id]) => ({ at, id }));
  }

  latestOf(job: string, state: RunState): RunPosition | undefined {
    return this.#keys(job, state, 1, true).map(([, , at, id]) => ({ at, id }))[0];
  }

  /**
   * Stores `run` in the place of `before`, its record until now.
   *
   * @param holdsKey It has been its key's head, though the store does not show that.
   */
  put(tx: Transaction, run: Run, before?: Run, holdsKey = false): Run {
    const { job, key } = run;
    const wasHead = key !== undefined && before && this.keys.get(job, key).head === run.id;
    this.#file(tx, run, before, holdsKey || wasHead === true);
    if (key !== undefined && (wasHead || run.state === 'queued'))
      this.chooseHead(tx, job, key, wasHead === true);
    return run;
  }

  delete(tx: Transaction, run: Run): void {
    const { job, key } = run;
    const wasHead = key !== undefined && this.keys.get(job, key).head === run.id;
    this.#unfile(tx, run);
    this.#deleteRecord(tx, run);
    if (wasHead) this.chooseHead(tx, job, key, true);
    if (hasEnded(run)) tx.afterCommit(() => this.dropped.emit(job, [run]));
  }

  /**
   * Puts a key's first run in the job's queue, if that is due and nothing has the key.
   *
   * @param hasHadTurn It then comes after all that are queued, however long it has waited.
   */
  chooseHead(tx: Transaction, job: string, key: string, hasHadTurn: boolean): void {
    for (;;) {
      const { head, lane } = this.keys.get(job, key);
      if (head !== undefined || lane === 0) return;
      const holder = this.keys.holderOf(job, key);
      // After a crash, only a head on disk would bring the key to anyone's notice.
      if (holder) tx.beforeCommit(holder, () => holder.save(tx));
      const [first] = holder ? [] : this.keys.first(job, key, 1);
      if (!first || (!first.isQueued && first.at > this.clock.now())) return;
      const run = this.get(first.id) as Run;
      const at = hasHadTurn ? this.timeAtBack() : run.at;
      const laneAt = first.at;
      if (first.isQueued) this.#file(tx, { ...run, at, laneAt }, run, true);
      else if (run.at <= wallNow())
        this.#file(tx, { ...movedTo(run, 'queued', at), laneAt }, run, true);
      else this.#file(tx, run, run, false); // The clock has been set back, so it is filed anew.
    }
  }

  /** It keeps its place among its key's runs, for when it can be performed. */
  park(tx: Transaction, run: Run, reason: string): void {
    this.put(tx, { ...this.#inLane(run), parked: true, reason }, run);
  }

  /** A later run that has become its key's head meanwhile makes way, unless that has started. */
  unpark(tx: Transaction, run: Run): void {
    const { job, key } = run;
    const head = key === undefined ? undefined : this.headOf(job, key);
    this.put(tx, { ...movedTo(run, 'queued', run.at), reason: undefined }, run);
    // A crash is not noted yet, and the runs that its turn led are now one further down the lane.
    if (head?.leads) this.put(tx, { ...head, leads: head.leads + 1 }, head);
    if (key === undefined || !head || head.startedAt !== undefined) return;
    this.#file(tx, this.#inLane(head), head, false);
    this.chooseHead(tx, job, key, false);
  }

  /** `delete`, for runs that have ended and have not been read. Only those that may be batches are. */
  deleteAt(tx: Transaction, job: string, state: RunState, positions: readonly RunPosition[]): void {
    const mayHaveBatches = this.#batches.mayHaveAnyOf(positions.map(({ id }) => id));
    for (const { id, at } of positions) {
      const events = mayHaveBatches ? (this.#runs.get(id)?.events ?? 1) : 1;
      tx.remove(this.#states, [job, state, at, id]);
      this.#count(tx, job, state, state, -1);
      this.#deleteRecord(tx, { id, events });
    }
    if (positions.length > 0) tx.afterCommit(() => this.dropped.emit(job, positions));
  }

  /** Adds events to a waiting run. */
  merge(tx: Transaction, run: Run, events: readonly RunEvent[], subjectOf?: SubjectOf): Run {
    const count = this.#batches.add(tx, run, events, subjectOf);
    return this.put(tx, { ...run, event: events.at(-1) ?? run.event, events: count }, run);
  }

  eventsOf(run: Run): RunEvent[] {
    return run.events === 1 ? [run.event] : this.#batches.eventsOf(run.id);
  }

  jobNames(): string[] {
    this.#database.checkOpen();
    return this.#jobs.keys();
  }

  job(name: string): Readonly<JobRecord> {
    this.#database.checkOpen();
    return this.#jobs.get(name);
  }

  updateJob(tx: Transaction, name: string, change: (record: JobRecord) => void): void {
    change(this.#jobs.draft(tx, name));
  }

  /**
   * The keys are read in one go, so a run that changes its state meanwhile is still found. They also
   * tell which runs are the latest, except of those that are delayed.
   */
  #idsToList(job: string, query: RunQuery): string[] {
    const { states, limit, before } = query;
    this.#database.checkOpen();
    const latestIn = (state: RunState, shelf: Shelf) => {
      const shift = isInLine(state) ? this.clock.steps().setBack : 0;
      const end = before && { at: before.at + shift, id: before.id };
      return this.#keys(job, shelf, limit, true, end).map(([, , at, id]) => ({
        at: at - shift,
        id,
      }));
    };
    const latest = states
      .flatMap((state) => shelvesListedByTime(state).flatMap((shelf) => latestIn(state, shelf)))
      .sort(latestFirst)
      .slice(0, limit);
    const soonest = states.includes('delayed')
      ? this.#keys(job, 'delayed', delayedToRead(query), false)
      : [];
    return [...latest.map(({ id }) => id), ...soonest.map(([, , , id]) => id)];
  }

  #file(tx: Transaction, run: Run, before: Run | undefined, holdsKey: boolean): void {
    const record = isInLine(run.state) ? toRecord(run, this.clock.steps()) : run;
    if (before) this.#unfile(tx, before);
    const shelf =
      run.key === undefined ? shelfOf(run, !run.parked) : this.keys.place(tx, record, holdsKey);
    tx.put(this.#states, [run.job, shelf, record.at, run.id], 0);
    tx.put(this.#runs, run.id, record);
    this.#count(tx, run.job, run.state, shelf, 1);
    if (this.changed.size > 0) tx.afterCommit(() => this.changed.emit(run));
  }

  #unfile(tx: Transaction, run: Run): void {
    const isFiledOtherwise = isInLine(run.state) && this.clock.steps().setBack > 0;
    const record = isFiledOtherwise ? (this.#runs.get(run.id) ?? run) : run;
    const shelf =
      run.key === undefined ? shelfOf(record, !record.parked) : this.keys.take(tx, record);
    tx.remove(this.#states, [run.job, shelf, record.at, run.id]);
    this.#count(tx, run.job, run.state, shelf, -1);
  }

  #deleteRecord(tx: Transaction, run: Pick<Run, 'id' | 'events'>): void {
    tx.remove(this.#runs, run.id);
    if (run.events > 1) this.#batches.delete(tx, run.id);
  }

  #count(tx: Transaction, job: string, state: RunState, shelf: Shelf, change: number): void {
    const record = this.#jobs.draft(tx, job);
    record.counts[state] = (record.counts[state] ?? 0) + change;
    if (shelf === 'parked') record.parked = (record.parked ?? 0) + change;
  }

  /** A head, with the time that gives it its place in its lane. One that has started comes first. */
  #inLane(run: Run): Run {
    const { key, startedAt, laneAt, event } = run;
    const at = key !== undefined && startedAt !== undefined ? Math.min(event.time, run.at) : laneAt;
    return at === undefined ? run : movedTo(run, 'queued', at - this.clock.steps().setBack);
  }

  /** Within a millisecond, ids would put a key's old runs ahead of the other keys' again and again. */
  timeAtBack(): number {
    this.#backOfQueue = Math.max(this.#backOfQueue, this.clock.now()) + INSTANT_MS;
    return this.#backOfQueue - this.clock.steps().setBack;
  }

  #keys(
    job: string,
    state: Shelf,
    limit: number,
    newestFirst: boolean,
    before?: RunPosition,
  ): StateKey[] {
    const low = [job, state];
    const high = before ? [job, state, before.at, before.id] : [job, state, LAST_KEY];
    const range = newestFirst
      ? { start: high, end: low, reverse: true, exclusiveStart: true }
      : { start: low, end: high };
    return [...this.#states.getKeys({ ...range, limit })];
  }
}

function shelvesListedByTime(state: RunState): Shelf[] {
  if (state === 'delayed') return [];
  return state === 'queued' ? ['queued', 'behind', 'parked'] : [state];
}
