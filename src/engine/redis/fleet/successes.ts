import type { RedisConnection } from '../connection/redis-connection.js';
import type { FleetSuccesses, SuccessTimes } from '../fleet-successes.js';
import { claimAlarm, exchangeSuccess } from '../scripts/expecting.js';
import { queueOf } from '../scripts/script.js';

export class Successes implements FleetSuccesses {
  readonly #redis: RedisConnection;
  readonly #daemon: string;

  constructor(redis: RedisConnection, daemon: string) {
    this.#redis = redis;
    this.#daemon = daemon;
  }

  async exchange(job: string, known: SuccessTimes): Promise<SuccessTimes> {
    const given = { queue: queueOf(job), ...known };
    const [expectedSince, succeededAt] = await this.#redis.ask('control', exchangeSuccess, given);
    return { expectedSince, succeededAt: succeededAt || undefined };
  }

  async claimAlarm(job: string, alarm: string): Promise<boolean> {
    const given = { queue: queueOf(job), alarm, daemon: this.#daemon };
    return (await this.#redis.ask('control', claimAlarm, given)) === 1;
  }
}
