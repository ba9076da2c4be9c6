import { wallNow } from '../../base/clock.js';
import { Signal } from '../../index.js';
import { CachedTable } from '../store/cached-table.js';
import { type Database, LAST_KEY } from '../store/database.js';
import { digest } from '../store/digest.js';
import type { Table, Transaction } from '../store/transaction.js';
import { type ClockReading, QueueClock } from '../time/queue-clock.js';
import { shareThread } from '../time/share-thread.js';
import { upgraded } from './earlier-runs.js';
import { delayedToRead, isAskedFor, type ListedRun, Listing, type RunQuery } from './listing.js';
import type { EndedState, Run, RunEvent, RunState } from './run.js';
import { latestFirst, type RunPosition } from './run-order.js';
import { fromRecord, isInLine, type RunRecord, toRecord } from './run-record.js';

export interface JobRecord {
  paused: boolean;
  /** In a fleet: when `paused` was last set, on any machine. */
  pausedAt?: number | undefined;
  /** How many stored runs are in each state, so that nothing ever has to count them. */
  counts: Partial<Record<RunState, number>>;
  /** Every run that has ended on this machine, pruned or not. */
  totals: Partial<Record<EndedState, number>>;
  /** Over those that ran. */
  duration: { runs: number; sum: number; max: number };
  /** Its last success. With `expectEvery` in a fleet, that may have been on another machine. */
  succeededAt?: number | undefined;
  /** When it was first given `expectEvery`. */
  expectedSince?: number | undefined;
  /** When it was reported as overdue, if it has not succeeded since. */
  alarmedAt?: number | undefined;
  /** The queue's clock at the record's last change. */
  clock?: ClockReading | undefined;
}

/** In a fleet, the news of a success can come late, and after that of a later one. */
export function noteSuccess(record: JobRecord, at: number): void {
  // A time in the future dates from before the clock was set back.
  record.succeededAt = Math.max(Math.min(record.succeededAt ?? at, wallNow()), at);
  if (at >= (record.alarmedAt ?? Infinity)) delete record.alarmedAt;
}

function latestReading(records: readonly JobRecord[]): ClockReading | undefined {
  const timeOf = ({ wall, setBack }: ClockReading) => wall + setBack;
  return records.flatMap(({ clock }) => clock ?? []).sort((a, b) => timeOf(b) - timeOf(a))[0];
}

function copyOf(record: JobRecord | undefined, clock: QueueClock): JobRecord {
  const { counts, totals, duration = { runs: 0, sum: 0, max: 0 } } = record ?? {};
  return {
    paused: false,
    ...record,
    counts: { ...counts },
    totals: { ...totals },
    duration: { ...duration },
    clock: clock.read(),
  };
}

type Placed = Pick<Run, 'job' | 'state' | 'at' | 'id'>;
type StateKey = [job: string, state: RunState, at: number, id: string];

/** Runs by id, and by job and state in order of time. */
export class RunTable {
  /** A run is new, or has changed, and that is on disk. */
  readonly changed = new Signal<[run: Run]>();
  readonly clock: QueueClock;
  readonly #database: Database;
  readonly #runs: Table<RunRecord, string>;
  readonly #states: Table<0, StateKey>;
  readonly #jobs: CachedTable<JobRecord>;
  readonly #batches: Table<[order: number, event: RunEvent], [id: string, subject: string]>;

  constructor(database: Database) {
    this.#database = database;
    this.#runs = database.table('runs');
    this.#states = database.table('states');
    this.#jobs = new CachedTable(database.table('jobs'), (record) => copyOf(record, this.clock));
    this.#batches = database.table('batches');
    this.clock = new QueueClock(latestReading(this.#jobs.keys().map((job) => this.#jobs.get(job))));
  }

  get(id: string): Run | undefined {
    this.#database.checkOpen();
    const record = id.length > 0 && id.length <= 100 ? this.#runs.get(id) : undefined;
    if (!record) return undefined;
    return isInLine(record.state) ? fromRecord(record, this.clock.steps()) : upgraded(record);
  }

  /** The runs are whole, so this is for a few. `listing` and `oldest` are bounded in bytes. */
  list(job: string, state: RunState, limit: number, newestFirst = false): Run[] {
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
  firstPositions(job: string, state: RunState, limit: number): RunPosition[] {
    return this.#keys(job, state, limit, false).map(([, , at, id]) => ({ at, id }));
  }

  positionsAfter(job: string, state: EndedState, time: number, limit: number): RunPosition[] {
    const range = { start: [job, state, time, LAST_KEY], end: [job, state, LAST_KEY], limit };
    return Array.from(this.#states.getKeys(range), ([, , at, id]) => ({ at, id }));
  }

  latestOf(job: string, state: RunState): RunPosition | undefined {
    return this.#keys(job, state, 1, true).map(([, , at, id]) => ({ at, id }))[0];
  }

  /** Stores `run` in the place of `before`, its record until now. */
  put(tx: Transaction, run: Run, before?: Run): Run {
    const record = isInLine(run.state) ? toRecord(run, this.clock.steps()) : run;
    if (before) tx.remove(this.#states, this.#storedKeyOf(before));
    tx.put(this.#states, keyOf(record), 0);
    tx.put(this.#runs, run.id, record);
    if (this.changed.size > 0) tx.afterCommit(() => this.changed.emit(run));
    this.updateJob(tx, run.job, ({ counts }) => {
      if (before) counts[before.state] = (counts[before.state] ?? 0) - 1;
      counts[run.state] = (counts[run.state] ?? 0) + 1;
    });
    return run;
  }

  delete(tx: Transaction, run: Placed & Pick<Run, 'events'>): void {
    tx.remove(this.#states, this.#storedKeyOf(run));
    tx.remove(this.#runs, run.id);
    if (run.events > 1)
      for (const key of [...this.#batches.getKeys(batchRange(run))]) tx.remove(this.#batches, key);
    this.updateJob(tx, run.job, ({ counts }) => {
      counts[run.state] = (counts[run.state] ?? 0) - 1;
    });
  }

  /** `delete`, for runs that have not been read. Only those that may be batches are. */
  deleteAt(tx: Transaction, job: string, state: RunState, positions: readonly RunPosition[]): void {
    const ids = positions.map(({ id }) => id).sort();
    const range = { start: ids.slice(0, 1), end: [...ids.slice(-1), LAST_KEY], limit: 1 };
    const mayHaveBatches = ids.length > 0 && [...this.#batches.getKeys(range)].length > 0;
    for (const { id, at } of positions) {
      const events = mayHaveBatches ? (this.#runs.get(id)?.events ?? 1) : 1;
      this.delete(tx, { id, job, state, at, events });
    }
  }

  /** Adds events to a waiting run. One that has a subject takes the place of the last that had it. */
  merge(
    tx: Transaction,
    run: Run,
    events: readonly RunEvent[],
    subjectOf: (event: RunEvent) => string | undefined = () => undefined,
  ): Run {
    let count = run.events === 1 ? 0 : run.events;
    for (const event of count === 0 ? [run.event, ...events] : events) {
      const subject = subjectOf(event);
      tx.put(this.#batches, [run.id, subject ? digest(subject) : `${count}`], [count++, event]);
    }
    return this.put(tx, { ...run, event: events.at(-1) ?? run.event, events: count }, run);
  }

  eventsOf(run: Run): RunEvent[] {
    if (run.events === 1) return [run.event];
    const batch = Array.from(this.#batches.getRange(batchRange(run)), ({ value }) => value);
    return batch.sort(([a], [b]) => a - b).map(([, event]) => event);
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
    const latestIn = (state: RunState) => {
      const shift = isInLine(state) ? this.clock.steps().setBack : 0;
      const end = before && { at: before.at + shift, id: before.id };
      return this.#keys(job, state, limit, true, end).map(([, , at, id]) => ({
        at: at - shift,
        id,
      }));
    };
    const latest = states
      .flatMap((state) => (state === 'delayed' ? [] : latestIn(state)))
      .sort(latestFirst)
      .slice(0, limit);
    const soonest = states.includes('delayed')
      ? this.#keys(job, 'delayed', delayedToRead(query), false)
      : [];
    return [...latest.map(({ id }) => id), ...soonest.map(([, , , id]) => id)];
  }

  #storedKeyOf(run: Placed): StateKey {
    const isFiledOtherwise = isInLine(run.state) && this.clock.steps().setBack > 0;
    return keyOf(isFiledOtherwise ? (this.#runs.get(run.id) ?? run) : run);
  }

  #keys(
    job: string,
    state: RunState,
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

function keyOf({ job, state, at, id }: Placed): StateKey {
  return [job, state, at, id];
}

function batchRange({ id }: Placed) {
  return { start: [id], end: [id, LAST_KEY] };
}
