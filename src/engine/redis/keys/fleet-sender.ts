import { now } from '../../../base/clock.js';
import type { EngineLog } from '../../runs/engine-log.js';
import { type PendingTimer, runAfter, waitAtMost } from '../../time/timers.js';
import { RedisConnection } from '../connection/redis-connection.js';
import type { RedisConfig } from '../redis-config.js';
import { senderBeat } from '../scripts/changing.js';
import { FleetInstances } from './fleet-instances.js';

const BEAT_MS = 500;
const PATIENCE_MS = 2000;

/** The way to a fleet's keys for a process that runs none, and has no disk. The fleet does not list it. */
export class FleetSender {
  readonly redis: RedisConnection;
  readonly instances: FleetInstances;
  #timer: PendingTimer | undefined;
  #isClosed = false;

  private constructor(redis: RedisConnection) {
    this.redis = redis;
    this.instances = new FleetInstances(redis);
  }

  /** It waits a moment for Redis, and resolves if that is away too. */
  static async open(config: RedisConfig, log: EngineLog): Promise<FleetSender> {
    const sender = new FleetSender(await RedisConnection.open(config, log));
    const { opened, wentAway } = sender.redis;
    const firstWord = new Promise<void>((resolve) => {
      opened.connect(() => void sender.#beat().then(resolve));
      wentAway.connect(() => resolve());
    });
    await waitAtMost(PATIENCE_MS, firstWord);
    return sender;
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
    this.instances.close();
    this.redis.close();
  }

  async #beat(): Promise<void> {
    const sentAt = now();
    this.#timer?.cancel();
    try {
      const [time, isNew] = await this.redis.beat(senderBeat, { caller: this.instances.caller });
      this.redis.clock.hear(time, sentAt);
      this.instances.resume(isNew === 1);
    } catch {
      // The connection has said why, and is looking for another.
    }
    this.#timer?.cancel();
    if (!this.#isClosed) this.#timer = runAfter(BEAT_MS, () => this.#beat());
  }
}
