import type { LocalParts } from '../../local/local-parts.js';
import type { JobSettings } from '../../runs/job-settings.js';
import type { Arrival, SharedLimits } from '../../runs/shared-limits.js';
import type { QueueClock } from '../../time/queue-clock.js';
import type { RedisConnection } from '../connection/redis-connection.js';

/**
 * Keeps the place in line of each job that has a limit, and runs in Redis. A run arrives when it is
 * queued there, and no earlier than this daemon first hears that its job has one waiting.
 */
export class LimitTurns {
  readonly #limits: SharedLimits;
  readonly #clock: QueueClock;
  readonly #redis: RedisConnection;
  readonly #arrivals = new Map<string, Arrival>();

  constructor({ executor, runs, redis }: LocalParts & { redis: RedisConnection }) {
    this.#limits = executor.limits;
    this.#clock = runs.clock;
    this.#redis = redis;
  }

  /** A job that has a place keeps it. */
  join({ name, limit }: JobSettings): Arrival | undefined {
    const arrival = this.#arrivals.get(name) ?? { at: this.#clock.now(), id: '' };
    return this.#set(name, limit === undefined ? undefined : arrival);
  }

  /** Takes when the job's next run was queued, if it has one. Returns whether it stays in line. */
  moveOn(job: string, queuedAt: number | null): boolean {
    const last = this.#arrivals.get(job);
    if (!last || queuedAt === null) {
      this.leave(job);
      return false;
    }
    const age = Math.max(this.#redis.clock.now() - queuedAt, 0);
    this.#set(job, { at: Math.max(last.at, this.#clock.now() - age), id: '' });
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
