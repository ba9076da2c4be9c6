import { wallNow } from '../../base/clock.js';
import type { Database } from '../store/database.js';
import { JobState } from '../store/job-state.js';
import type { Transaction } from '../store/transaction.js';
import { shareThread } from '../time/share-thread.js';
import type { Reply } from './key-changes.js';

export interface Receipt {
  readonly at: number;
  /** The id of the run that it made, if it made one. */
  readonly run?: string | undefined;
  readonly reply?: Reply | undefined;
}

/** An id is its sender's choice, and holds for one job and key. */
export interface ReceiptName {
  readonly job: string;
  readonly key?: string | undefined;
  readonly id: string;
}

const KIND = 'id';
const KEEP_MS = 30 * 86_400_000;

function isOld(receipt: Receipt | undefined): boolean {
  return receipt !== undefined && receipt.at <= wallNow() - KEEP_MS;
}

function subjectOf({ key, id }: ReceiptName): string {
  return JSON.stringify([key ?? null, id]);
}

/** Remembers what was done for each id, so that a request is safe to send twice. */
export class Receipts {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  get(name: ReceiptName): Receipt | undefined {
    const receipt = this.#of(name.job).get<Receipt>(KIND, subjectOf(name));
    return isOld(receipt) ? undefined : receipt;
  }

  set(tx: Transaction, name: ReceiptName, run: string | undefined, reply?: Reply): void {
    this.#of(name.job).set(tx, KIND, subjectOf(name), { at: wallNow(), run, reply });
  }

  delete(tx: Transaction, name: ReceiptName): void {
    this.#of(name.job).delete(tx, KIND, subjectOf(name));
  }

  /** The job's, a page at a time. */
  *pages(job: string): Generator<[name: ReceiptName, receipt: Receipt][]> {
    for (const page of this.#of(job).entries<Receipt>(KIND))
      yield page
        .filter(([, receipt]) => !isOld(receipt))
        .map(([subject, receipt]) => {
          const [key, id] = JSON.parse(subject);
          return [{ job, key, id }, receipt];
        });
  }

  async sweep(job: string): Promise<void> {
    const state = this.#of(job);
    for (const page of state.entries<Receipt>(KIND)) {
      const old = page.filter(([, receipt]) => isOld(receipt));
      const forget = (tx: Transaction) => {
        for (const [id] of old) if (isOld(state.get(KIND, id))) state.delete(tx, KIND, id);
      };
      await (old.length > 0 ? this.#database.write(forget) : shareThread());
      this.#database.checkOpen();
    }
  }

  #of(job: string): JobState {
    return new JobState(this.#database, job);
  }
}
