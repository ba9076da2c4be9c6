import { type Database, LAST_KEY } from '../../store/database.js';
import type { Table, Transaction } from '../../store/transaction.js';
import { bundle, type Letter } from './letter.js';

/** No job has the empty name. */
const PLACE = ['', 'spool'] as const;

export interface Spooled {
  readonly position: number;
  readonly letter: Letter;
}

/** The letters that wait on disk for Redis, in order. */
export class Spool {
  readonly #database: Database;
  readonly #table: Table<Letter, [string, string, number]>;
  #last: number;
  /** Those up to here are in Redis, even if the disk has refused to drop them. */
  #sent: number;

  constructor(database: Database) {
    this.#database = database;
    this.#table = database.table('keys');
    const [low, high] = [[...PLACE], [...PLACE, LAST_KEY]];
    const [first] = this.#table.getKeys({ start: low, end: high, limit: 1 });
    const [last] = this.#table.getKeys({ start: high, end: low, reverse: true, limit: 1 });
    [this.#sent, this.#last] = [(first?.[2] ?? 1) - 1, last?.[2] ?? 0];
  }

  get size(): number {
    return this.#last - this.#sent;
  }

  add(tx: Transaction, letter: Letter): void {
    tx.track({ undo: () => this.#last-- });
    tx.put(this.#table, [...PLACE, ++this.#last], letter);
  }

  keep(letters: readonly Letter[]): Promise<unknown> {
    return this.#database.write((tx) => letters.map((letter) => this.add(tx, letter)));
  }

  first(): Spooled[] {
    if (this.size === 0) return [];
    const range = { start: [...PLACE, this.#sent + 1], end: [...PLACE, LAST_KEY] };
    return bundle(
      this.#table.getRange(range).map(({ key, value }) => ({ position: key[2], letter: value })),
    );
  }

  async dropUpTo(position: number): Promise<void> {
    const range = { start: [...PLACE], end: [...PLACE, position + 1] };
    this.#sent = position;
    await this.#database
      .write((tx) => [...this.#table.getKeys(range)].map((key) => tx.remove(this.#table, key)))
      .catch(() => {}); // The next life sends them again, and Redis knows their numbers.
  }
}
