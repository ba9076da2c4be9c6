import { FleetSender } from '../../engine/redis/keys/fleet-sender.js';
import type { RedisConfig } from '../../engine/redis/redis-config.js';
import { ownMail } from '../mail/mail.js';
import { PatientMail } from '../mail/patient-mail.js';
import { type Backend, namedCallee } from './backend.js';
import { consoleLog } from './console-log.js';
import type { Callee } from './durable-ref.js';

/** Posts straight to a fleet's Redis, and keeps nothing. */
export class SenderBackend implements Backend {
  readonly mail = new PatientMail();
  readonly #sender: FleetSender;
  /** The classes that it has had references to, which `idle` waits for. */
  readonly #names: string[] = [];

  private constructor(sender: FleetSender) {
    this.#sender = sender;
    this.mail.use(ownMail(sender.instances, this.#names), true);
  }

  static async open(config: RedisConfig): Promise<SenderBackend> {
    return new SenderBackend(await FleetSender.open(config, consoleLog('a DurableLooper')));
  }

  calleeOf(handler: unknown): Callee {
    const callee = namedCallee(handler);
    if (!this.#names.includes(callee.name)) this.#names.push(callee.name);
    return callee;
  }

  async close(): Promise<void> {
    this.mail.close();
    this.#sender.close();
  }
}
