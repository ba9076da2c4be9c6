import { bootId, findProcess } from '../../daemon/os/process-table.js';
import type { Database } from '../store/database.js';
import type { Table, Transaction } from '../store/transaction.js';
import type { Run } from './run.js';

export interface AttemptRecord {
  readonly job: string;
  readonly attempt: number;
  readonly leader?: { readonly pid: number; readonly started: string; readonly boot: string };
}

/**
 * The attempts that are running on this machine, so that a crash leaves no command unaccounted for.
 */
export class AttemptTable {
  readonly #database: Database;
  readonly #table: Table<AttemptRecord, string>;

  constructor(database: Database) {
    this.#database = database;
    this.#table = database.table('attempts');
  }

  /** By the id of the run. */
  all(): Map<string, AttemptRecord> {
    return new Map(Array.from(this.#table.getRange(), ({ key, value }) => [key, value]));
  }

  /** Call it before the attempt starts. */
  begin(tx: Transaction, { id, job, attempt }: Run): void {
    tx.put(this.#table, id, { job, attempt });
  }

  end(tx: Transaction, id: string): void {
    tx.remove(this.#table, id);
  }

  /** If this write fails or comes too late, the command can still be found by its environment. */
  noteProcess({ id }: Run, pid: number): void {
    const note = (tx: Transaction) => {
      const record = this.#table.get(id);
      // The pid of a leader that has exited is still the number of its session.
      const leader = { pid, started: findProcess(pid)?.started ?? '', boot: bootId() };
      if (record) tx.put(this.#table, id, { ...record, leader });
    };
    this.#database.write(note).catch(() => {});
  }
}
