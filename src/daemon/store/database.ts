import { createRequire } from 'node:module';
import type * as lmdb from 'lmdb';
import { LoopdError, messageOf } from '../../base/errors.js';
import { keepFromCommands } from '../os/private-descriptors.js';
import { type Table, Transaction } from './transaction.js';

export const TABLES = ['runs', 'states', 'jobs', 'batches', 'marks', 'attempts'] as const;

/** Sorts after any string or number in a key. */
export const LAST_KEY = Uint8Array.of(0xff);

/** Bounds how long one commit holds up the event loop. */
const MAX_WRITES_PER_COMMIT = 2000;

interface Write {
  readonly change: (tx: Transaction) => unknown;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export function loadLmdb(): typeof lmdb {
  // The CommonJS build is one file, and loads in half the time.
  return createRequire(import.meta.url)('lmdb');
}

export function openLmdb(path: string, readOnly = false): lmdb.RootDatabase {
  const options = {
    path,
    readOnly,
    encoding: 'json',
    overlappingSync: false,
    permissionsMode: 0o600,
  } as const;
  return loadLmdb().open(options);
}

/**
 * The store's file. Writes that are asked for in one turn of the event loop share one flushed commit.
 *
 * Commits are synchronous: they fail cleanly on a full disk, and lmdb 3.5's asynchronous
 * transactions never resolve on Node 20.
 */
export class Database {
  readonly #path: string;
  readonly #root: lmdb.RootDatabase;
  readonly #forgetDescriptors: () => void;
  readonly #tables = new Map<string, unknown>();
  readonly #waiting: Write[] = [];
  #closed = false;

  constructor(path: string, { readOnly = false } = {}) {
    this.#path = path;
    this.#root = openLmdb(path, readOnly);
    this.#forgetDescriptors = keepFromCommands(path);
    for (const name of TABLES) this.table(name);
  }

  table<Value, Key extends lmdb.Key>(name: (typeof TABLES)[number]): Table<Value, Key> {
    const table = this.#tables.get(name) ?? this.#root.openDB({ name, encoding: 'json' });
    this.#tables.set(name, table);
    return table as Table<Value, Key>;
  }

  /**
   * Runs `change` in a transaction, and resolves once that is on disk. To refuse, `change` throws a
   * `LoopdError` before it writes; any other error undoes the whole group, and fails it with that
   * error. Only a fault of the store itself becomes `STORE_FAILED`.
   */
  write<T>(change: (tx: Transaction) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      if (this.#waiting.push({ change, resolve, reject }) === 1) setImmediate(() => this.#commit());
    });
  }

  /** For work that a stop can overtake. */
  checkOpen(): void {
    if (this.#closed) throw new LoopdError('NOT_RUNNING', 'The daemon has stopped');
  }

  async close(): Promise<void> {
    while (this.#waiting.length > 0) this.#commit();
    this.#closed = true;
    await this.#root.close();
    this.#forgetDescriptors();
  }

  #commit(): void {
    const group = this.#waiting.splice(0, MAX_WRITES_PER_COMMIT);
    if (group.length === 0) return;
    if (this.#waiting.length > 0) setImmediate(() => this.#commit());
    const tx = new Transaction();
    let isApplying = false;
    try {
      this.#root.transactionSync(() => {
        isApplying = true;
        for (const write of group) apply(tx, write);
        isApplying = false;
      });
    } catch (cause) {
      const error = isApplying && !isFromLmdb(cause) ? cause : this.#cannotWrite(cause);
      for (const { reject } of group) tx.afterRollback(() => reject(error));
      tx.end(false);
      return;
    }
    tx.end(true);
  }

  #cannotWrite(cause: unknown): LoopdError {
    const message = `Cannot write to ${this.#path} (${messageOf(cause)}). Is its disk full?`;
    return new LoopdError('STORE_FAILED', message, { cause });
  }
}

/** LMDB gives its own errors, and the system's, a number as their code. Node's codes are text. */
function isFromLmdb(error: unknown): boolean {
  return error instanceof Error && 'code' in error && typeof error.code === 'number';
}

function apply(tx: Transaction, { change, resolve, reject }: Write): void {
  try {
    const result = change(tx);
    tx.afterCommit(() => resolve(result));
  } catch (error) {
    if (!(error instanceof LoopdError)) throw error;
    tx.afterCommit(() => reject(error));
  }
}
