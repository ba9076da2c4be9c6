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
