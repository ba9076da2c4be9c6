import { type Database, LAST_KEY } from './database.js';
import { digest } from './digest.js';
import type { Table, Transaction } from './transaction.js';

const PAGE = 1000;

/** What a job's triggers and guards remember, by kind and subject. See docs/internals/state-format.md. */
export class JobState {
  readonly #table: Table<
    [subject: string, value: unknown],
    [job: string, kind: string, digest: string]
  >;
  readonly #job: string;

  constructor(database: Database, job: string) {
    this.#table = database.table('marks');
    this.#job = job;
  }

  get<T>(kind: string, subject: string): T | undefined {
    return this.#table.get([this.#job, kind, digest(subject)])?.[1] as T | undefined;
  }

  set(tx: Transaction, kind: string, subject: string, value: unknown): void {
    tx.put(this.#table, [this.#job, kind, digest(subject)], [subject, value]);
  }

  delete(tx: Transaction, kind: string, subject: string): void {
    tx.remove(this.#table, [this.#job, kind, digest(subject)]);
  }

  *subjects(kind: string): Generator<string[]> {
    for (const page of this.entries(kind)) yield page.map(([subject]) => subject);
  }

  /** The entries of one kind, a page at a time, so that the caller can write and yield in between. */
  *entries<T>(kind: string): Generator<[subject: string, value: T][]> {
    for (let after = ''; ; ) {
      const range = {
        start: [this.#job, kind, `${after}!`],
        end: [this.#job, kind, LAST_KEY],
        limit: PAGE,
      };
      const page = [...this.#table.getRange(range)];
      if (page.length === 0) return;
      yield page.map(({ value }) => value as [string, T]);
      after = page.at(-1)?.key[2] as string;
    }
  }
}
