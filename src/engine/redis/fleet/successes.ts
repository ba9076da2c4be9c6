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
    const { offBy } = this.#redis.clock;
    const [expectedSince, succeededAt] = await this.#redis.ask('control', exchangeSuccess, {
      queue: queueOf(job),
      expectedSince: known.expectedSince - offBy,
      succeededAt: known.succeededAt && known.succeededAt - offBy,
    });
    return {
      expectedSince: expectedSince + offBy,
      succeededAt: succeededAt ? succeededAt + offBy : undefined,
    };
  }

  toFleetTime(time: number): number {
    return time - this.#redis.clock.offBy;
  }

  async claimAlarm(job: string, alarm: string, startsStreak: boolean): Promise<boolean> {
    const given = { queue: queueOf(job), alarm, daemon: this.#daemon, startsStreak };
    return (await this.#redis.ask('control', claimAlarm, given)) === 1;
  }
}
