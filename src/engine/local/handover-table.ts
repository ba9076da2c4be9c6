import { now } from '../../base/clock.js';
import { Signal } from '../../index.js';
import type { Run } from '../runs/run.js';
import type { Database } from '../store/database.js';
import { JobState } from '../store/job-state.js';
import type { Transaction } from '../store/transaction.js';

/** Runs that Redis has been asked to queue. Until it has answered, they may be in both queues. */
export interface Handover {
  readonly batch: string;
  readonly ids: readonly string[];
}

const SETTLING_MS = 5000;

/** Each job's one handover that is not settled. */
export class HandoverTable {
  readonly settled = new Signal<[job: string]>();
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  get(job: string): Handover | undefined {
    this.#database.checkOpen();
    return new JobState(this.#database, job).get('handover', '');
  }

  holds({ job, id, state }: Run): boolean {
    return state === 'forwarding' && this.get(job)?.ids.includes(id) === true;
  }

  /** Whether Redis may have this run too, from this daemon or from another. */
  mayBeInRedis(run: Run): boolean {
    const hasSharedId = run.rememberedFor !== undefined;
    if (run.state === 'forwarding') return hasSharedId || this.holds(run);
    return run.state === 'cancelled' && run.attempt === 0 && hasSharedId;
  }

  /** Resolves with whether the run is out of any handover within a few seconds. */
  async whenSettled(run: Run): Promise<boolean> {
    const deadline = now() + SETTLING_MS;
    while (this.holds(run) && now() < deadline)
      await this.settled.next({ timeout: deadline - now() }).catch(() => {});
    return !this.holds(run);
  }

  set(tx: Transaction, job: string, handover: Handover): void {
    new JobState(this.#database, job).set(tx, 'handover', '', handover);
  }

  settle(tx: Transaction, job: string): void {
    new JobState(this.#database, job).delete(tx, 'handover', '');
    tx.afterCommit(() => this.settled.emit(job));
  }
}
