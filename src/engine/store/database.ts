import type * as lmdb from 'lmdb';
import { LoopdError, messageOf } from '../../base/errors.js';
import { Signal } from '../../index.js';
import { type PendingTimer, runAfter } from '../time/timers.js';
import { Committer, type Failure } from './committer.js';
import { loadLmdb } from './load-lmdb.js';
import { keepFromCommands } from './private-descriptors.js';
import { type Table, Transaction } from './transaction.js';

export const TABLES = ['runs', 'states', 'jobs', 'batches', 'marks', 'attempts', 'keys'] as const;

/** Sorts after any string or number in a key. */
export const LAST_KEY = Uint8Array.of(0xff);

/** Bounds how long one commit holds up the event loop. */
export const MAX_WRITES_PER_COMMIT = 2000;
const PATIENCE_MS = 10;
/** Now and then, LMDB's check of its list of free pages fails a sound commit with this. */
const MDB_BAD_TXN = -30782;
const MAX_REMAKES = 3;

interface Write {
  readonly change: (tx: Transaction) => unknown;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** A write that refused after it had changed something. Its group is made again without it. */
class LateRefusal {
  readonly write: Write;
  readonly error: LoopdError;

  constructor(write: Write, error: LoopdError) {
    this.write = write;
    this.error = error;
  }
}

export interface DatabaseOptions {
  readonly readOnly?: boolean;
  /** For a simulation of a disk. */
  newCommitter?(root: lmdb.RootDatabase): Pick<Committer, 'commit'>;
}

export function openLmdb(path: string, readOnly = false): lmdb.RootDatabase {
  const options = {
    path,
    readOnly,
    encoding: 'json',
    overlappingSync: false,
    // Its batch has a promise that nobody can reach, and a failed commit would end the process.
    eventTurnBatching: false,
    permissionsMode: 0o600,
  } as const;
  return loadLmdb().open(options);
}

/**
 * The store's file. Writes that are asked for in one turn of the event loop share one flushed commit.
 *
 * One commit is under way at a time, and what follows from it runs before the next begins.
 */
export class Database {
  /** Whether the disk has refused the last commit that had anything for it. */
  isRefusing = false;
  /** A commit that changed something is over, and all that followed from it at once. */
  readonly changed = new Signal<[]>();
  readonly refused = new Signal<[error: unknown]>();
  readonly #path: string;
  readonly #root: lmdb.RootDatabase;
  readonly #committer: Pick<Committer, 'commit'>;
  readonly #forgetDescriptors: () => void;
  readonly #tables = new Map<string, unknown>();
  readonly #waiting: Write[] = [];
  #committing: Promise<void> | undefined;
  #patience: PendingTimer | undefined;
  /** How many times in a row a group has been made again for that. */
  #remakes = 0;
  #isScheduled = false;
  #closed = false;

  constructor(path: string, { readOnly = false, newCommitter }: DatabaseOptions = {}) {
    this.#path = path;
    this.#root = openLmdb(path, readOnly);
    this.#committer = newCommitter?.(this.#root) ?? new Committer(this.#root);
    this.#forgetDescriptors = keepFromCommands(path);
    for (const name of TABLES) this.table(name);
  }

  /** Whether a write is waiting for its commit, or for the end of that. */
  get isBusy(): boolean {
    return this.#committing !== undefined || this.#waiting.length > 0;
  }

  table<Value, Key extends lmdb.Key>(name: (typeof TABLES)[number]): Table<Value, Key> {
    const table = this.#tables.get(name) ?? this.#root.openDB({ name, encoding: 'json' });
    this.#tables.set(name, table);
    return table as Table<Value, Key>;
  }

  /**
   * Runs `change` in a transaction, and resolves once that is on disk. To refuse, `change` throws a
   * `LoopdError`, and nothing of it is kept. Any other error undoes the whole group, and fails it with
   * that error. Only a fault of the store itself becomes `STORE_FAILED`.
   */
  write<T>(change: (tx: Transaction) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      this.#waiting.push({ change, resolve, reject });
      this.#schedule();
    });
  }

  /** `write`, for when another is likely to come soon. It waits a little to share that one's flush. */
  writeWithNext<T>(change: (tx: Transaction) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      this.#waiting.push({ change, resolve, reject });
      this.#patience ??= runAfter(PATIENCE_MS, () => this.#schedule());
    });
  }

  /** Resolves once the commit that is under way, if any, has ended. */
  async settled(): Promise<void> {
    await this.#committing;
  }

  /** For work that a stop can overtake. */
  checkOpen(): void {
    if (this.#closed) throw new LoopdError('NOT_RUNNING', 'The daemon has stopped');
  }

  async close(): Promise<void> {
    while (this.#committing || this.#waiting.length > 0) await (this.#committing ?? this.#commit());
    this.#closed = true;
    await this.#root.close();
    this.#forgetDescriptors();
  }

  #schedule(): void {
    if (this.#isScheduled || this.#committing || this.#waiting.length === 0) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      if (!this.#committing && this.#waiting.length > 0) this.#commit();
    });
  }

  #commit(): void {
    let group: Write[] | undefined;
    // As late as can be. Otherwise a run could take the permit of one whose end is left for the next commit.
    const takeGroup = () => (group ??= this.#waiting.splice(0, MAX_WRITES_PER_COMMIT));
    this.#patience?.cancel();
    this.#patience = undefined;
    const tx = new Transaction();
    let markEnded = () => {};
    this.#committing = new Promise((resolve) => {
      markEnded = resolve;
    });
    const makeWrites = () => {
      for (const write of takeGroup()) apply(tx, write);
      tx.finishWrites();
    };
    this.#committer.commit(makeWrites, (failure) => {
      this.#committing = undefined;
      markEnded();
      if (failure) {
        tx.rolledBack();
        this.#refuse(takeGroup(), failure);
      } else if (tx.isDirty) [this.isRefusing, this.#remakes] = [false, 0];
      this.#schedule();
      if (!failure) tx.committed();
      if (!failure && tx.changeCount > 0) this.changed.emit();
    });
  }

  #refuse(group: readonly Write[], { cause, isFromWrites }: NonNullable<Failure>): void {
    if (cause instanceof LateRefusal) {
      this.#waiting.unshift(...group.filter((write) => write !== cause.write));
      cause.write.reject(cause.error);
      return;
    }
    if (Object(cause).code === MDB_BAD_TXN && this.#remakes++ < MAX_REMAKES) {
      this.#waiting.unshift(...group);
      return;
    }
    const isFromDisk = !isFromWrites || isFromLmdb(cause);
    this.isRefusing ||= isFromDisk;
    const error = isFromDisk ? this.#cannotWrite(cause) : cause;
    for (const { reject } of group) reject(error);
    if (isFromDisk) this.refused.emit(error);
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

function apply(tx: Transaction, write: Write): void {
  const { change, resolve, reject } = write;
  const { changeCount } = tx;
  try {
    const result = change(tx);
    tx.afterCommit(() => resolve(result));
  } catch (error) {
    if (!(error instanceof LoopdError)) throw error;
    if (tx.changeCount > changeCount) throw new LateRefusal(write, error);
    tx.afterCommit(() => reject(error));
  }
}
