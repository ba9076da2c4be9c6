import { type Database, LAST_KEY } from '../store/database.js';
import { digest } from '../store/digest.js';
import type { Table, Transaction } from '../store/transaction.js';
import type { Run, RunEvent } from './run.js';

/** What an event is about. Of a batch's events that have the same, only the last is kept. */
export type SubjectOf = (event: RunEvent) => string | undefined;

/** The events of the runs that stand for several. */
export class BatchTable {
  readonly #table: Table<[order: number, event: RunEvent], [id: string, subject: string]>;

  constructor(database: Database) {
    this.#table = database.table('batches');
  }

  /** Returns how many events the run then stands for. */
  add(tx: Transaction, run: Run, events: readonly RunEvent[], subjectOf?: SubjectOf): number {
    let count = run.events === 1 ? 0 : run.events;
    for (const event of count === 0 ? [run.event, ...events] : events) {
      const subject = subjectOf?.(event);
      tx.put(this.#table, [run.id, subject ? digest(subject) : `${count}`], [count++, event]);
    }
    return count;
  }

  eventsOf(id: string): RunEvent[] {
    const batch = Array.from(this.#table.getRange(rangeOf(id)), ({ value }) => value);
    return batch.sort(([a], [b]) => a - b).map(([, event]) => event);
  }

  /** It can be true of runs that have none, if the id of a batch lies between theirs. */
  mayHaveAnyOf(ids: readonly string[]): boolean {
    const sorted = [...ids].sort();
    const range = { start: sorted.slice(0, 1), end: [...sorted.slice(-1), LAST_KEY], limit: 1 };
    return ids.length > 0 && [...this.#table.getKeys(range)].length > 0;
  }

  delete(tx: Transaction, id: string): void {
    for (const key of [...this.#table.getKeys(rangeOf(id))]) tx.remove(this.#table, key);
  }
}

function rangeOf(id: string) {
  return { start: [id], end: [id, LAST_KEY] };
}
