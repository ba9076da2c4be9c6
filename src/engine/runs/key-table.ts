// All that is kept of one key lies together in the table, so that a turn dirties few pages:
//
//   job, slot              its record, while it has any run that has not ended
//   job, slot, at, id      its lane: the waiting runs other than its head, by due time
//   job, slot, 'state'     its state, for a durable job
//
// A key's head is the one run of it that is in the job's queue, is running, or waits for a retry. A key
// that has a run due always has a head on disk. `RunTable` sees to that with each change of a run.

import { type Database, LAST_KEY } from '../store/database.js';
import { digest } from '../store/digest.js';
import type { Table, Transaction } from '../store/transaction.js';
import type { Run, RunState } from './run.js';

export interface KeyRecord {
  head?: string | undefined;
  /** The batch that its `debounce` is gathering. */
  gathering?: string | undefined;
  /** How many runs its lane has. */
  lane: number;
  /** How many of its runs are queued or delayed, by method. A plain run's method is empty. */
  waiting: [method: string, count: number][];
}

export interface LaneEntry {
  /** By the queue's clock. */
  readonly at: number;
  readonly id: string;
  readonly isQueued: boolean;
  readonly method: string;
  readonly tag: string | undefined;
}

/** Where a run is filed among its job's. Only a queued run that is a head is in the job's queue. */
export type Shelf = RunState | 'behind' | 'parked';

/** Has a key to itself, though the store may not show that yet. */
export interface KeyHolder {
  /** Brings the store up to date, and starts nothing more that is not stored first. */
  save(tx: Transaction): void;
}

type LaneValue = [isQueued: 0 | 1, method: string, tag?: string];
type Key = [job: string, slot: string, ...rest: (string | number)[]];

/** After any date. Parked runs are filed there, where they are in nobody's way. */
const NEVER = 9e15;

/** A key of the store is short, and its encoding does not keep all texts apart. */
export function slotOf(key: string): string {
  return /^[ -~]{1,60}$/.test(key) ? key : `\x7f${digest(key)}`;
}

function nameOf(job: string, key: string): string {
  return `${job}\n${key}`;
}

function isWaiting({ state }: Run): boolean {
  return state === 'queued' || state === 'delayed';
}

export function shelfOf({ state, parked }: Run, isHead: boolean): Shelf {
  return state !== 'queued' || isHead ? state : parked ? 'parked' : 'behind';
}

function countWaiting({ waiting }: KeyRecord, { event: { method = '' } }: Run, change: number) {
  const entry = waiting.find(([each]) => each === method);
  if (!entry) waiting.push([method, change]);
  else entry[1] += change;
  if (entry?.[1] === 0) waiting.splice(waiting.indexOf(entry), 1);
}

/** The keys of every job. */
export class KeyTable {
  /** It changes with each commit that has changed any key's record. */
  version = 0;
  readonly #table: Table<unknown, Key>;
  readonly #holders = new Map<string, KeyHolder>();
  /** Empty, except while the writes of a commit are being made. A record is written once in each. */
  #drafts = new Map<string, { place: Key; record: KeyRecord; isStored: boolean }>();

  constructor(database: Database) {
    this.#table = database.table('keys');
  }

  get heldCount(): number {
    return this.#holders.size;
  }

  get(job: string, key: string): Readonly<KeyRecord> {
    const record = this.#drafts.get(nameOf(job, key))?.record ?? this.#stored([job, slotOf(key)]);
    return record ?? { lane: 0, waiting: [] };
  }

  stateOf(job: string, key: string): string | undefined {
    return this.#table.get([job, slotOf(key), 'state']) as string | undefined;
  }

  setState(tx: Transaction, job: string, key: string, state: string | undefined): void {
    if (state === undefined) this.dropState(tx, job, slotOf(key));
    else tx.put(this.#table, [job, slotOf(key), 'state'], state);
  }

  /** The start of the key's lane. */
  first(job: string, key: string, limit: number, withParked = false): LaneEntry[] {
    const [slot, end] = [slotOf(key), withParked ? NEVER + 1 : NEVER];
    return [...this.#entries({ start: [job, slot, -NEVER], end: [job, slot, end], limit })];
  }

  /** The key's lane from its end, or from a time, backwards. */
  last(job: string, key: string, from = NEVER): Iterable<LaneEntry> {
    const slot = slotOf(key);
    return this.#entries({ start: [job, slot, from + 1], end: [job, slot, -NEVER], reverse: true });
  }

  /** The slots after one, of the job's keys that have runs or a state. */
  slotsOf(job: string, after: string, limit: number): string[] {
    const slots: string[] = [];
    for (let last = after; slots.length < limit; slots.push(last)) {
      const range = { start: [job, last, LAST_KEY], end: [job, LAST_KEY], limit: 1 };
      const [next] = this.#table.getKeys(range);
      if (!next) break;
      last = next[1];
    }
    return slots;
  }

  /** For a key that is known only by its slot. The ids are those of its first runs, in their order. */
  contentsOf(job: string, slot: string, limit: number) {
    const { head, gathering } = this.#stored([job, slot]) ?? {};
    const range = { start: [job, slot, -NEVER], end: [job, slot, NEVER + 1], limit };
    const lane = limit > 0 ? Array.from(this.#entries(range), ({ id }) => id) : [];
    const state = this.#table.get([job, slot, 'state']) as string | undefined;
    return { state, head, ids: [head ?? [], lane, gathering ?? []].flat() };
  }

  dropState(tx: Transaction, job: string, slot: string): void {
    tx.remove(this.#table, [job, slot, 'state']);
  }

  holderOf(job: string, key: string): KeyHolder | undefined {
    return this.#holders.size === 0 ? undefined : this.#holders.get(nameOf(job, key));
  }

  /** While a key has a holder, none of its other runs becomes its head. */
  setHolder(tx: Transaction, job: string, key: string, holder: KeyHolder | undefined): void {
    const name = nameOf(job, key);
    const set = (to?: KeyHolder) => (to ? this.#holders.set(name, to) : this.#holders.delete(name));
    const before = this.#holders.get(name);
    tx.track({ undo: () => set(before) });
    set(holder);
  }

  /** Takes a run, as the store has it, out of its key. Returns the shelf that it was on. */
  take(tx: Transaction, run: Run): Shelf {
    const { place, record } = this.#draft(tx, run);
    const wasHead = record.head === run.id;
    if (isWaiting(run)) countWaiting(record, run, -1);
    if (wasHead) record.head = undefined;
    else if (run.state === 'gathering') record.gathering = undefined;
    else if (isWaiting(run)) {
      record.lane--;
      tx.remove(this.#table, [...place, run.parked ? NEVER : run.at, run.id]);
    }
    return shelfOf(run, wasHead);
  }

  /** Gives a run, as the store will have it, its place in its key. Returns its shelf. */
  place(tx: Transaction, run: Run, mustHold: boolean): Shelf {
    const { place, record } = this.#draft(tx, run);
    const mayHold = isWaiting(run) && !run.parked;
    const isHead = run.state === 'running' || (mayHold && (mustHold || this.#isNext(run, record)));
    if (isWaiting(run)) countWaiting(record, run, 1);
    if (isHead) record.head = run.id;
    else if (run.state === 'gathering') record.gathering = run.id;
    else if (isWaiting(run)) {
      const { method, tag } = run.event;
      const isQueued = run.state === 'queued' ? 1 : 0;
      const value: LaneValue =
        tag === undefined ? [isQueued, method ?? ''] : [isQueued, method ?? '', tag];
      record.lane++;
      tx.put(this.#table, [...place, run.parked ? NEVER : run.at, run.id], value);
    }
    return shelfOf(run, isHead);
  }

  #isNext({ job, key = '', state, at }: Run, { head, lane }: KeyRecord): boolean {
    if (state !== 'queued' || head !== undefined || this.holderOf(job, key)) return false;
    return lane === 0 || (this.first(job, key, 1)[0]?.at ?? NEVER) > at;
  }

  #entries(range: Parameters<Table<unknown, Key>['getRange']>[0]): Iterable<LaneEntry> {
    return this.#table.getRange(range).map(({ key: [, , at, id], value }) => {
      const [isQueued, method, tag] = value as LaneValue;
      return { at: at as number, id: id as string, isQueued: isQueued === 1, method, tag };
    });
  }

  #stored(place: Key): KeyRecord | undefined {
    return this.#table.get(place) as KeyRecord | undefined;
  }

  #draft(tx: Transaction, { job, key = '' }: Run) {
    const name = nameOf(job, key);
    const known = this.#drafts.get(name);
    if (known) return known;
    if (this.#drafts.size === 0) this.#writeWith(tx);
    const place: Key = [job, slotOf(key)];
    const stored = this.#stored(place);
    const draft = { place, record: stored ?? { lane: 0, waiting: [] }, isStored: Boolean(stored) };
    this.#drafts.set(name, draft);
    return draft;
  }

  #writeWith(tx: Transaction): void {
    const drafts = this.#drafts;
    const forget = () => {
      this.#drafts = new Map();
    };
    tx.track({ undo: forget, keep: () => this.version++ });
    tx.atLast(() => {
      forget();
      for (const { place, record, isStored } of drafts.values()) {
        if (record.head || record.gathering || record.lane > 0) tx.put(this.#table, place, record);
        else if (isStored) tx.remove(this.#table, place);
      }
    });
  }
}
