import type { Database } from '../store/database.js';
import type { Table, Transaction } from '../store/transaction.js';
import type { Run } from './run.js';

/** The first process of an attempt. */
export interface Leader {
  readonly pid: number;
  readonly started: string;
  readonly boot: string;
}

export interface AttemptRecord {
  readonly job: string;
  readonly attempt: number;
  readonly leader?: Leader;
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
  noteLeader({ id }: Run, findLeader: () => Leader): void {
    const note = (tx: Transaction) => {
      const record = this.#table.get(id);
      if (record) tx.put(this.#table, id, { ...record, leader: findLeader() });
    };
    this.#database.write(note).catch(() => {});
  }
}
