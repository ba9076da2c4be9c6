import type { Table, Transaction } from './transaction.js';

/**
 * For a few records that change at every step. Each is read from the store once, and written once in
 * a commit. As with any table, a change is seen by the later writes of its commit, and by all else only
 * once it is on disk. Nothing else may write to the table, or change a record that `get` has given.
 */
export class CachedTable<Value> {
  readonly #table: Table<Value, string>;
  readonly #copy: (value: Value | undefined) => Value;
  readonly #committed = new Map<string, Value>();
  /** Empty, except while the writes of a commit are being made. */
  #drafts = new Map<string, Value>();

  /** @param copy Gives a record that may be changed, or an empty one. */
  constructor(table: Table<Value, string>, copy: (value: Value | undefined) => Value) {
    this.#table = table;
    this.#copy = copy;
  }

  keys(): string[] {
    return [...this.#table.getKeys()];
  }

  get(key: string): Value {
    const known = this.#drafts.get(key) ?? this.#committed.get(key);
    if (known) return known;
    const stored = this.#table.get(key);
    if (stored) this.#committed.set(key, stored);
    return stored ?? this.#copy(undefined);
  }

  /** Returns the record, to be changed before the write ends. */
  draft(tx: Transaction, key: string): Value {
    if (this.#drafts.size === 0) this.#writeWith(tx);
    tx.changeCount++;
    const draft = this.#drafts.get(key) ?? this.#copy(this.get(key));
    this.#drafts.set(key, draft);
    return draft;
  }

  #writeWith(tx: Transaction): void {
    const drafts = this.#drafts;
    tx.atLast(() => {
      this.#drafts = new Map();
      for (const [key, value] of drafts) tx.put(this.#table, key, value);
    });
    tx.track({
      keep: () => {
        for (const [key, value] of drafts) this.#committed.set(key, value);
      },
      undo: () => {
        this.#drafts = new Map();
      },
    });
  }
}
