import { now } from '../../base/clock.js';
import { Memory } from '../../engine/store/memory.js';
import type { PersistentWrites } from '../../engine/store/persistent-writes.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { type PendingTimer, runAfter } from '../../engine/time/timers.js';
import type { DebounceConfig } from '../policies/debounce.js';

export interface Batch {
  isGathering(): boolean;
  release(tx: Transaction): void;
}

/** Ends the gathering of a job's batch when its `debounce` says so. */
export class Gathering {
  readonly #writes: PersistentWrites;
  readonly #batch: Batch;
  /** When its first and its last event came. */
  readonly #times = new Memory<{ first: number; last: number } | undefined>(undefined);
  #debounce: DebounceConfig | undefined;
  #timer: PendingTimer | undefined;
  #hasStopped = false;

  constructor(writes: PersistentWrites, batch: Batch) {
    this.#writes = writes;
    this.#batch = batch;
  }

  configure(debounce: DebounceConfig | undefined): void {
    this.#debounce = debounce;
    this.#look();
  }

  noteEvent(tx: Transaction): void {
    const last = now();
    const first = this.#times.get(tx)?.first;
    this.#times.set(tx, { first: first ?? last, last });
    if (first === undefined) this.#releaseIfDue(tx);
  }

  /** The batch stays on disk. */
  stop(): void {
    this.#hasStopped = true;
    this.#timer?.cancel();
  }

  /** Only a write can tell whether there is a batch, since one may be on its way to the disk. */
  #look(): void {
    void this.#writes.write((tx) => {
      if (this.#hasStopped) return;
      if (!this.#batch.isGathering()) this.#times.set(tx, undefined);
      else if (this.#times.get(tx)) this.#releaseIfDue(tx);
      else this.noteEvent(tx); // An earlier daemon has left it.
    });
  }

  #releaseIfDue(tx: Transaction): void {
    const { first = 0, last = 0 } = this.#times.get(tx) ?? {};
    const { quiet = 0, maxWait = Infinity } = this.#debounce ?? {};
    const due = Math.min(last + quiet, first + maxWait);
    if (due > now()) {
      tx.afterCommit(() => this.#lookAt(due));
      return;
    }
    this.#times.set(tx, undefined);
    this.#batch.release(tx);
  }

  #lookAt(due: number): void {
    this.#timer?.cancel();
    if (!this.#hasStopped) this.#timer = runAfter(due - now(), () => this.#look());
  }
}
