import { now } from '../../base/clock.js';
import { MemoryMap } from '../../engine/store/memory.js';
import type { PersistentWrites } from '../../engine/store/persistent-writes.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { type PendingTimer, runAfter } from '../../engine/time/timers.js';
import type { DebounceConfig } from '../policies/debounce.js';

/** The events that have no key gather in one batch. */
type Key = string | undefined;

/** Those that a job is gathering. */
export interface Batches {
  keys(): Key[];
  has(key: Key): boolean;
  release(tx: Transaction, key: Key): void;
}

/** Ends the gathering of each key's batch when the job's `debounce` says so. */
export class Gathering {
  readonly #writes: PersistentWrites;
  readonly #batches: Batches;
  /** When a batch's first and its last event came. */
  readonly #times = new MemoryMap<Key, { first: number; last: number }>();
  readonly #timers = new Map<Key, PendingTimer>();
  #debounce: DebounceConfig | undefined;
  #hasStopped = false;

  constructor(writes: PersistentWrites, batches: Batches) {
    this.#writes = writes;
    this.#batches = batches;
  }

  configure(debounce: DebounceConfig | undefined): void {
    this.#debounce = debounce;
    // Only a write can tell which batches there are, since one may be on its way to the disk.
    void this.#writes.write((tx) => {
      for (const key of this.#batches.keys()) this.#look(tx, key);
    });
  }

  noteEvent(tx: Transaction, key: Key): void {
    const last = now();
    const first = this.#times.get(tx, key)?.first;
    this.#times.set(tx, key, { first: first ?? last, last });
    if (first === undefined) this.#releaseIfDue(tx, key);
  }

  /** The batches stay on disk. */
  stop(): void {
    this.#hasStopped = true;
    for (const timer of this.#timers.values()) timer.cancel();
  }

  #look(tx: Transaction, key: Key): void {
    if (this.#hasStopped) return;
    if (!this.#batches.has(key)) this.#times.set(tx, key, undefined);
    else if (this.#times.get(tx, key)) this.#releaseIfDue(tx, key);
    else this.noteEvent(tx, key); // An earlier daemon has left it.
  }

  #releaseIfDue(tx: Transaction, key: Key): void {
    const { first = 0, last = 0 } = this.#times.get(tx, key) ?? {};
    const { quiet = 0, maxWait = Infinity } = this.#debounce ?? {};
    const due = Math.min(last + quiet, first + maxWait);
    if (due > now()) {
      tx.afterCommit(() => this.#lookAt(due, key));
      return;
    }
    this.#times.set(tx, key, undefined);
    this.#batches.release(tx, key);
  }

  #lookAt(due: number, key: Key): void {
    const look = () => {
      this.#timers.delete(key);
      return this.#writes.write((tx) => this.#look(tx, key));
    };
    this.#timers.get(key)?.cancel();
    if (!this.#hasStopped) this.#timers.set(key, runAfter(due - now(), look));
  }
}
