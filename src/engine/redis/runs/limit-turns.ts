import { wallNow } from '../../../base/clock.js';
import type { JobSettings } from '../../runs/job-settings.js';
import type { Arrival, SharedLimits } from '../../runs/shared-limits.js';

/**
 * Keeps the place in line of each job that has a limit, and runs in Redis. A run arrives when it is
 * queued there, and no earlier than this daemon first hears that its job has one waiting.
 */
export class LimitTurns {
  readonly #limits: SharedLimits;
  readonly #arrivals = new Map<string, Arrival>();

  constructor(limits: SharedLimits) {
    this.#limits = limits;
  }

  /** A job that has a place keeps it. */
  join({ name, limit }: JobSettings): Arrival | undefined {
    const arrival = this.#arrivals.get(name) ?? { at: wallNow(), id: '' };
    return this.#set(name, limit === undefined ? undefined : arrival);
  }

  /** Takes when the job's next run was queued, if it has one. Returns whether it stays in line. */
  moveOn(job: string, queuedAt: number | null): boolean {
    const last = this.#arrivals.get(job);
    if (!last || queuedAt === null) {
      this.leave(job);
      return false;
    }
    // Another machine's clock may be ahead.
    this.#set(job, { at: Math.max(last.at, Math.min(queuedAt, wallNow())), id: '' });
    return true;
  }

  leave(job: string): void {
    this.#set(job, undefined);
  }

  /** Lets local runs go first while Redis is away. Each job has its old place when it joins again. */
  standAside(): void {
    for (const job of this.#arrivals.keys()) this.#limits.setWaiting('redis', job, undefined);
  }

  #set(job: string, arrival: Arrival | undefined): Arrival | undefined {
    if (arrival) this.#arrivals.set(job, arrival);
    else this.#arrivals.delete(job);
    this.#limits.setWaiting('redis', job, arrival);
    return arrival;
  }
}
