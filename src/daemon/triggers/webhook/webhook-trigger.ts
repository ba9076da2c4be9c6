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
import { asLabel, Filters } from './filters.js';
import { type Answer, refusal } from './http/answer.js';
import type { Body } from './http/bodies.js';
import type { HookPort } from './http/hook-port.js';
import { type Head, type Hook, HookServer } from './http/hook-server.js';
import { type Forms, findProof, type Proof } from './schemes/proof.js';
import type { Scheme } from './schemes/scheme.js';
import { schemeOf } from './schemes/schemes.js';
import type { WebhookConfig } from './webhook-config.js';

const PRUNE_MS = 6 * 3_600_000;

/** Makes one run of each delivery to its path, and answers once that is on disk. */
export class WebhookTrigger implements Trigger, Hook {
  readonly #config: WebhookConfig;
  readonly #scheme: Scheme;
  readonly #filters: Filters;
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
    this.#scheme = schemeOf(config);
    this.#filters = new Filters(config, this.#scheme.greeting);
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

  screen(head: Head): Answer | undefined {
    const { proofs, answerOpenCheck } = this.#scheme;
    const bare = new Delivery(head, Buffer.alloc(0));
    const needsBody =
      answerOpenCheck || proofs.some((each) => each.signsBody && each.offered(bare));
    if (needsBody) return undefined;
    const proof = findProof(proofs, [bare], this.#config.secrets);
    return typeof proof === 'string' ? this.#refuseUnproven(proof) : undefined;
  }

  async receive(head: Head, { bytes, packed }: Body): Promise<Answer> {
    const scheme = this.#scheme;
    const sent = new Delivery(head, bytes);
    const toOpenCheck = scheme.answerOpenCheck?.(sent);
    if (toOpenCheck) return toOpenCheck;
    // Some senders sign a body before they pack it, and some after.
    const forms: Forms = packed ? [sent, sent.withBody(packed)] : [sent];
    const proof = findProof(scheme.proofs, forms, this.#config.secrets);
    if (typeof proof === 'string') return this.#refuseUnproven(proof);
    const delivery = scheme.rewrite?.(sent) ?? sent;
    const toCheck = scheme.answerCheck?.(delivery);
    if (toCheck) return toCheck;
    const storing = this.#store(delivery, proof).then(
      (answer) => scheme.receipt ?? answer,
      (error) => {
        this.warn(messageOf(error));
        // The error may name a path on this machine, which is not the sender's business.
        const isFull = codeOf(error) === 'QUEUE_FULL';
        return refusal(503, isFull ? "the job's queue is full" : 'it cannot be stored');
      },
    );
    this.#storing.add(storing);
    return storing.finally(() => this.#storing.delete(storing));
  }

  warn(reason: string): void {
    this.#job.warn(`a delivery was refused: ${reason}`);
  }

  #refuseUnproven(reason: string): Answer {
    this.warn(reason);
    const { challenge } = this.#scheme;
    return {
      ...refusal(401, reason),
      ...(challenge && { headers: { 'www-authenticate': challenge } }),
    };
  }

  async #store(delivery: Delivery, proof: Proof): Promise<Answer> {
    const id = proof.signedId?.(delivery) ?? this.#scheme.idOf?.(delivery);
    const named = this.#scheme.eventOf?.(delivery);
    const name = named && asLabel(named);
    const skip = this.#filters.whySkip(delivery, name);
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
