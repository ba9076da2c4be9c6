import type * as lmdb from 'lmdb';

/** A table can be read at any time. It is changed only through a `Transaction`. */
export type Table<Value, Key extends lmdb.Key> = Pick<
  lmdb.Database<Value, Key>,
  'get' | 'getKeys' | 'getRange'
>;

/** One write to the store. Only `Database.write` has one, so code that takes it runs inside a write. */
export class Transaction {
  readonly #afterCommit: (() => void)[] = [];
  readonly #afterRollback: (() => void)[] = [];
  readonly #beforeCommit = new Map<unknown, () => void>();
  readonly #lastWrites: (() => void)[] = [];
  readonly #atEnd: ((isCommitted: boolean) => void)[] = [];
  #isOpen = true;

  put<Value, Key extends lmdb.Key>(table: Table<Value, Key>, key: Key, value: Value): void {
    this.#writable(table).putSync(key, value);
  }

  remove<Value, Key extends lmdb.Key>(table: Table<Value, Key>, key: Key): void {
    this.#writable(table).removeSync(key);
  }

  /** For work that can be done once for all the writes of a commit. Of each key, one action runs. */
  beforeCommit(key: unknown, action: () => void): void {
    this.#beforeCommit.set(key, action);
  }

  /** Runs after those actions, and may only put what it has held back. */
  atLast(action: () => void): void {
    this.#lastWrites.push(action);
  }

  /** Runs ahead of every `afterCommit` and `afterRollback`, so that they find memory up to date. */
  atEnd(action: (isCommitted: boolean) => void): void {
    this.#atEnd.push(action);
  }

  finishWrites(): void {
    for (const [key, action] of this.#beforeCommit) {
      this.#beforeCommit.delete(key);
      action();
    }
    for (const action of this.#lastWrites) action();
    this.#isOpen = false;
  }

  /** Calls back once the write is on disk. */
  afterCommit(action: () => void): void {
    this.#afterCommit.push(action);
  }

  afterRollback(action: () => void): void {
    this.#afterRollback.push(action);
  }

  end(isCommitted: boolean): void {
    this.#isOpen = false;
    for (const action of this.#atEnd) action(isCommitted);
    for (const action of isCommitted ? this.#afterCommit : this.#afterRollback) action();
  }

  #writable<Value, Key extends lmdb.Key>(table: Table<Value, Key>): lmdb.Database<Value, Key> {
    // LMDB would commit the change by itself.
    if (!this.#isOpen) throw new Error('A transaction was used after its write had ended');
    return table as lmdb.Database<Value, Key>;
  }
}
