import type { LocalParts } from '../../local/local-parts.js';
import type { JobSettings } from '../../runs/job-settings.js';
import type { Arrival, SharedLimits } from '../../runs/shared-limits.js';
import type { QueueClock } from '../../time/queue-clock.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { QueueHead } from '../scripts/running.js';

/** Sorts after any id. */
const LAST = '~';

/** Keeps the place in line of each job that has a limit, and runs in Redis. */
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

  /** Until its first run is known, a job keeps the place that it has, or else comes last. */
  join({ name, limit }: JobSettings, head?: QueueHead): Arrival | undefined {
    if (limit === undefined) return this.#set(name, undefined);
    const known = head ? this.#arrivalOf(name, head) : this.#arrivals.get(name);
    return this.#set(name, known ?? { at: this.#clock.now(), id: LAST });
  }

  /** Takes the job's next run, if it has one. Returns whether the job stays in line. */
  moveOn(job: string, head: QueueHead | null): boolean {
    const arrival = head && this.#arrivals.has(job) ? this.#arrivalOf(job, head) : undefined;
    return this.#set(job, arrival) !== undefined;
  }

  leave(job: string): void {
    this.#set(job, undefined);
  }

  /** Lets local runs go first while Redis is away. Each job has its old place when it joins again. */
  standAside(): void {
    for (const job of this.#arrivals.keys()) this.#limits.setWaiting('redis', job, undefined);
  }

  #arrivalOf(job: string, [id, queuedAt]: QueueHead): Arrival {
    const known = this.#arrivals.get(job);
    if (known?.id === id) return known;
    const age = Math.max(this.#redis.clock.now() - queuedAt, 0);
    return { at: this.#clock.now() - age, id };
  }

  #set(job: string, arrival: Arrival | undefined): Arrival | undefined {
    if (arrival) this.#arrivals.set(job, arrival);
    else this.#arrivals.delete(job);
    this.#limits.setWaiting('redis', job, arrival);
    return arrival;
  }
}
