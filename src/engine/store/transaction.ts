import type * as lmdb from 'lmdb';

/** A table can be read at any time. It is changed only through a `Transaction`. */
export type Table<Value, Key extends lmdb.Key> = Pick<
  lmdb.Database<Value, Key>,
  'get' | 'getKeys' | 'getRange'
>;

/** A change to memory that stands or falls with a write. */
export interface MemoryChange {
  undo(): void;
  /** Runs ahead of every `afterCommit`, so that those find memory up to date. */
  keep?(): void;
}

/**
 * One write to the store. Only `Database.write` has one, so code that takes it runs inside a write.
 * Such code may be undone and run again. So it changes tables and `Memory`, and leaves all else to
 * `afterCommit`.
 */
export class Transaction {
  /** How many puts, removals and changes to memory it has. */
  changeCount = 0;
  /** Whether it has anything for the disk. */
  isDirty = false;
  readonly #afterCommit: (() => void)[] = [];
  readonly #beforeCommit = new Map<unknown, () => void>();
  readonly #lastWrites: (() => void)[] = [];
  readonly #memoryChanges: MemoryChange[] = [];
  #isOpen = true;

  put<Value, Key extends lmdb.Key>(table: Table<Value, Key>, key: Key, value: Value): void {
    this.#writable(table).putSync(key, value);
  }

  remove<Value, Key extends lmdb.Key>(table: Table<Value, Key>, key: Key): void {
    this.#writable(table).removeSync(key);
  }

  /** Makes a change to memory part of the write. Changes are undone in reverse order. */
  track(change: MemoryChange): void {
    this.#countChange();
    this.#memoryChanges.push(change);
  }

  /** For work that can be done once for all the writes of a commit. Of each key, one action runs. */
  beforeCommit(key: unknown, action: () => void): void {
    this.#beforeCommit.set(key, action);
  }

  /** Runs after those actions, and may only put what it has held back. */
  atLast(action: () => void): void {
    this.#lastWrites.push(action);
  }

  /** Calls back once the write is on disk. */
  afterCommit(action: () => void): void {
    this.#afterCommit.push(action);
  }

  finishWrites(): void {
    for (const [key, action] of this.#beforeCommit) {
      this.#beforeCommit.delete(key);
      action();
    }
    for (const action of this.#lastWrites) action();
    this.#isOpen = false;
  }

  committed(): void {
    for (const change of this.#memoryChanges) change.keep?.();
    for (const action of this.#afterCommit) action();
  }

  rolledBack(): void {
    this.#isOpen = false;
    for (const change of this.#memoryChanges.reverse()) change.undo();
  }

  #writable<Value, Key extends lmdb.Key>(table: Table<Value, Key>): lmdb.Database<Value, Key> {
    this.#countChange();
    this.isDirty = true;
    return table as lmdb.Database<Value, Key>;
  }

  #countChange(): void {
    // LMDB would commit the change by itself.
    if (!this.#isOpen) throw new Error('A transaction was used after its write had ended');
    this.changeCount++;
  }
}
