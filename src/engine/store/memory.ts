import type { Transaction } from './transaction.js';

/**
 * A value that writes decide by, and that need not outlast the process. Only a write can read or
 * change it, so nobody sees a change that is still on its way to the disk, or one that was refused.
 */
export class Memory<Value> {
  #value: Value;

  constructor(value: Value) {
    this.#value = value;
  }

  get(_tx: Transaction): Readonly<Value> {
    return this.#value;
  }

  set(tx: Transaction, value: Value): void {
    const before = this.#value;
    tx.track({
      undo: () => {
        this.#value = before;
      },
    });
    this.#value = value;
  }
}

/** A `Memory` for each of many keys. They are in the order in which they were last set. */
export class MemoryMap<Key, Value> {
  readonly #values = new Map<Key, Value>();

  get(_tx: Transaction, key: Key): Readonly<Value> | undefined {
    return this.#values.get(key);
  }

  /** @param value With none, the key is forgotten. */
  set(tx: Transaction, key: Key, value: Value | undefined): void {
    const before = this.#values.get(key);
    tx.track({ undo: () => this.#put(key, before) });
    this.#put(key, value);
  }

  /** Forgets keys, from the one that was set longest ago, for as long as `mayGo` says so. */
  prune(tx: Transaction, mayGo: (value: Value, size: number) => boolean): void {
    for (const [key, value] of this.#values) {
      if (!mayGo(value, this.#values.size)) return;
      this.set(tx, key, undefined);
    }
  }

  #put(key: Key, value: Value | undefined): void {
    this.#values.delete(key);
    if (value !== undefined) this.#values.set(key, value);
  }
}
