import { messageOf } from '../../../base/errors.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import type { KnownPause } from '../scripts/beat.js';
import { pauseJob } from '../scripts/operating.js';
import { queueOf } from '../scripts/script.js';

/**
 * A pause is in Redis, and each daemon keeps a copy on disk with its time. That holds the daemon's
 * own runs of the job too, and a beat gives it back to a Redis that has lost it.
 */
export class Pauses {
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #served: ServedJobs;

  constructor(redis: RedisConnection, parts: RedisQueueParts, served: ServedJobs) {
    this.#redis = redis;
    this.#parts = parts;
    this.#served = served;
  }

  /** Absent for a job that is paused on each machine by itself. */
  known(job: string): KnownPause | undefined {
    if (!this.#served.get(job)?.job.isShared) return undefined;
    const { paused, pausedAt = 0 } = this.#parts.runs.job(job);
    return { isPaused: paused, time: pausedAt };
  }

  async set(job: string, isPaused: boolean): Promise<void> {
    const known = this.known(job);
    if (!known) return;
    const given = { queue: queueOf(job), isPaused, after: known.time };
    const time = await this.#redis.ask('control', pauseJob, given);
    await this.#parts.local.setPaused(job, isPaused, time);
  }

  /** Takes what a beat has found in Redis. */
  async copy(job: string, { isPaused, time }: KnownPause): Promise<void> {
    const { local, log } = this.#parts;
    const known = this.known(job);
    if (!known || time < known.time || (time === known.time && isPaused === known.isPaused)) return;
    await local.setPaused(job, isPaused, time).catch((error) => log.trouble(messageOf(error)));
    if (isPaused !== known.isPaused)
      log.logger.info({ job }, `${isPaused ? 'paused' : 'resumed'} for the fleet`);
  }
}
