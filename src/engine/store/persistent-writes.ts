import { codeOf } from '../../base/errors.js';
import type { Database } from './database.js';
import { RetryPause } from './retry-pause.js';
import type { Transaction } from './transaction.js';

/** Writes that have nobody to be refused to. What they leave undone at a stop, the next start finds. */
export class PersistentWrites {
  readonly #database: Database;
  readonly #onRefused: (error: unknown) => void;
  readonly #stopped = new AbortController();
  readonly #pause = new RetryPause(this.#stopped.signal);

  constructor(database: Database, onRefused: (error: unknown) => void) {
    this.#database = database;
    this.#onRefused = onRefused;
  }

  /** Tries until the disk has room. It never rejects. */
  async write(change: (tx: Transaction) => unknown): Promise<void> {
    for (;;) {
      try {
        await this.#database.write(change);
        return;
      } catch (error) {
        if (codeOf(error) === 'NOT_RUNNING') return;
        this.#onRefused(error);
        if (this.#stopped.signal.aborted) return;
        await this.#pause.wait();
      }
    }
  }

  /** Each write gets one more try. */
  stop(): void {
    this.#stopped.abort();
  }
}
