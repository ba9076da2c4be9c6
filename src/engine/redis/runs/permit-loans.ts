import { PassingSet } from '../../../base/passing-set.js';
import type { Executor, Permit } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import type { Arrival } from '../../runs/shared-limits.js';

/**
 * The executor's permits that are set aside for runs still to come from Redis. They are all given back
 * when it goes away, so that local runs never wait for it.
 */
export class PermitLoans {
  readonly #executor: Executor;
  readonly #open = new PassingSet<Permit>();

  constructor(executor: Executor) {
    this.#executor = executor;
  }

  borrow(job: JobSettings, most: number, arrival: Arrival | undefined): Permit[] {
    const permits: Permit[] = [];
    while (permits.length < most) {
      const permit = this.#executor.lend(job, arrival);
      if (!permit) break;
      permits.push(permit);
      this.#open.add(permit);
    }
    return permits;
  }

  /** The permit to execute in: the one on loan or, if that was recalled, any that is free. */
  redeem(permit: Permit | undefined, job: JobSettings): Permit | undefined {
    return permit && this.#open.delete(permit) ? permit : this.#executor.reserve(job);
  }

  /** It does nothing to one that was redeemed or recalled. */
  giveBack(permit: Permit | undefined): void {
    if (permit && this.#open.delete(permit)) permit.release();
  }

  recallAll(): void {
    for (const permit of [...this.#open]) this.giveBack(permit);
  }
}
