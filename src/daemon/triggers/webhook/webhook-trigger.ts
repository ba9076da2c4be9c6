import type { IncomingHttpHeaders } from 'node:http';
import { wallNow } from '../../../base/clock.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import { Serial } from '../../../base/serial.js';
import type { Run } from '../../../control/protocol/trigger-event.js';
import { withLargePayloadCut } from '../../../engine/runs/large-payloads.js';
import { type PendingTimer, runAfter, runEvery } from '../../../engine/time/timers.js';
import type { TriggerJob } from '../trigger-job.js';
import type { Trigger, TriggerContext } from '../trigger-kind.js';
import { Delivery } from './delivery.js';
import { DeliveryMemory } from './delivery-memory.js';
import { asLabel, whyFiltered } from './filters.js';
import { type Answer, refusal } from './http/answer.js';
import type { Body } from './http/bodies.js';
import type { HookPort } from './http/hook-port.js';
import { type Hook, HookServer } from './http/hook-server.js';
import { SCHEMES, type Scheme, whyUnproven } from './schemes.js';
import type { WebhookConfig } from './webhook-config.js';

const PRUNE_MS = 6 * 3_600_000;

/** Makes one run of each delivery to its path, and answers once that is on disk. */
export class WebhookTrigger implements Trigger, Hook {
  readonly #config: WebhookConfig;
  readonly #scheme: Scheme;
  readonly #job: TriggerJob;
  readonly #memory: DeliveryMemory;
  readonly #server: HookServer;
  readonly #port: HookPort;
  readonly #storing = new Set<Promise<Answer>>();
  readonly #pruning = new Serial();
  readonly #closed = new AbortController();
  #timers: PendingTimer[] = [];

  private constructor(config: WebhookConfig, job: TriggerJob, server: HookServer, port: HookPort) {
    this.#config = config;
    this.#scheme = SCHEMES[config.scheme];
    this.#job = job;
    this.#memory = new DeliveryMemory(job);
    this.#server = server;
    this.#port = port;
  }

  static async prepare(config: WebhookConfig, { job, others }: TriggerContext) {
    const other = others.find((each) => each instanceof WebhookTrigger);
    const server = other ? other.#server : new HookServer();
    return new WebhookTrigger(config, job, server, await server.usePort(config.address));
  }

  start(): void {
    this.#server.add(this.#config.path, this);
    this.#port.serve();
    this.#timers = [runAfter(0, () => this.#prune()), runEvery(PRUNE_MS, () => this.#prune())];
  }

  async close(): Promise<void> {
    this.#closed.abort();
    for (const timer of this.#timers) timer.cancel();
    this.#server.remove(this.#config.path, this);
    const released = this.#server.releasePort(this.#port);
    await Promise.all([released, ...this.#storing, this.#pruning.run(() => {})]);
  }

  screen(headers: IncomingHttpHeaders): Answer | undefined {
    const head = new Delivery(headers, Buffer.alloc(0));
    const needsBody = this.#scheme.signsBody && head.header(this.#scheme.proofHeader);
    return needsBody ? undefined : this.#checkProof(head);
  }

  async receive(headers: IncomingHttpHeaders, { bytes, packed }: Body): Promise<Answer> {
    const delivery = new Delivery(headers, bytes);
    const unproven = this.#checkProof(delivery, packed && new Delivery(headers, packed));
    if (unproven) return unproven;
    const storing = this.#store(delivery).catch((error) => {
      this.warn(messageOf(error));
      // The error may name a path on this machine, which is not the sender's business.
      const isFull = codeOf(error) === 'QUEUE_FULL';
      return refusal(503, isFull ? "the job's queue is full" : 'it cannot be stored');
    });
    this.#storing.add(storing);
    return storing.finally(() => this.#storing.delete(storing));
  }

  warn(reason: string): void {
    this.#job.warn(`a delivery was refused: ${reason}`);
  }

  /** Some senders sign a body before they pack it, and some after. */
  #checkProof(delivery: Delivery, packed?: Delivery): Answer | undefined {
    const { secrets } = this.#config;
    const reason = whyUnproven(this.#scheme, packed ? [delivery, packed] : [delivery], secrets);
    if (!reason) return undefined;
    this.warn(reason);
    const isBearer = this.#config.scheme === 'bearer';
    return {
      ...refusal(401, reason),
      ...(isBearer && { headers: { 'www-authenticate': 'Bearer' } }),
    };
  }

  async #store(delivery: Delivery): Promise<Answer> {
    const id = delivery.header(this.#scheme.idHeader);
    const named = this.#scheme.eventOf(delivery);
    const name = typeof named === 'string' ? asLabel(named) : undefined;
    const skip = whyFiltered(this.#config, delivery, name);
    const event = {
      type: 'webhook',
      time: wallNow(),
      delivery: { id: id && asLabel(id), event: name },
      ...delivery.asPayload(),
    };
    return this.#job.consider(skip ? withLargePayloadCut(event) : event, (tx, admit): Answer => {
      const earlier = id && this.#memory.get(id);
      if (earlier && (skip || !earlier.filtered))
        return { status: 200, body: { id: earlier.run, repeat: true } };
      const sharedId = id ? this.#memory.sharedId(id) : undefined;
      const run = admit({ source: 'webhook', skip, sharedId }) as Run;
      if (id)
        this.#memory.set(tx, id, { run: run.id, at: event.time, ...(skip && { filtered: true }) });
      return run.state === 'skipped'
        ? { status: 200, body: { id: run.id, skipped: run.reason } }
        : { status: 202, body: { id: run.id } };
    });
  }

  #prune(): Promise<void> {
    return this.#pruning
      .run(() => this.#memory.prune(this.#closed.signal))
      .catch((error) => this.#job.warn(`cannot prune the ids of deliveries: ${messageOf(error)}`));
  }
}
