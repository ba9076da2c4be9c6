import { codeOf, LoopdError, QueueFullError } from '../../../base/errors.js';
import type { Signal } from '../../../index.js';
import type { Asked, Asking, Instances } from '../../runs/instances.js';
import type { KeyChange, Post } from '../../runs/key-changes.js';
import { slotOf } from '../../runs/key-table.js';
import type { ReceiptName } from '../../runs/receipts.js';
import { MAX_PAYLOAD_LENGTH, type StoredKey } from '../../runs/stored-key.js';
import type { Transaction } from '../../store/transaction.js';
import { delay } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { readableRun } from '../runs/stored-run.js';
import { areIdle, readKey } from '../scripts/reading.js';
import { queueOf } from '../scripts/script.js';
import { Mailbox } from './mailbox.js';
import { Sender } from './sender.js';
import type { Spool } from './spool.js';
import { decodeState, decodeWaiting, NO_DAEMON, wellFormed } from './stored-changes.js';

/** What a process has that is more than a sender. */
export interface OwnMachine {
  readonly spool: Spool;
  maxQueued(): number;
  /** Redis has saved turns of this machine, or been asked for some. */
  readonly exchanged: Signal;
  /** Resolves when the runs that have ended here are counted. */
  counted(): Promise<void>;
}

const IDLE_RECHECK_MS = 10;

/** The keys of a fleet. */
export class FleetInstances implements Instances {
  readonly #redis: RedisConnection;
  readonly #machine: OwnMachine | undefined;
  readonly #sender: Sender;
  readonly #mailbox: Mailbox;
  #isClosed = false;

  constructor(redis: RedisConnection, machine?: OwnMachine) {
    this.#redis = redis;
    this.#machine = machine;
    this.#sender = new Sender(redis, machine?.spool);
    this.#mailbox = new Mailbox(redis, this.#sender.id);
    this.#sender.delivered.connect(({ change: { job }, extras }, id) => {
      const call = extras?.caller && this.#mailbox.find(extras.caller);
      if (call && id) call.run = { job, id };
    });
  }

  /** Resolves when nothing is on its way to Redis or to the disk. */
  get sent(): Promise<void> | undefined {
    return this.#sender.idle;
  }

  /** How many changes wait on disk. */
  get spooled(): number {
    return this.#sender.spooled;
  }

  /** This process's name, while it waits for replies. */
  get caller(): string | undefined {
    return this.#mailbox.hasCalls ? this.#sender.id : undefined;
  }

  async send(change: KeyChange): Promise<string | undefined> {
    this.#checkRoom(change);
    return this.#sender.send(change);
  }

  async ask(post: Post, { triesAgain }: Asking = {}): Promise<Asked> {
    this.#checkRoom(post);
    const { job, key, method, tag, type } = post;
    const call = this.#mailbox.open();
    const follower = type !== 'call' || undefined;
    await this.#sender.send(post, { caller: call.caller, follower, triesAgain }).catch((error) => {
      this.#mailbox.forget(call);
      throw error;
    });
    return {
      reply: call.reply,
      follow: (listener) => {
        call.onProgress = listener;
        if (call.progress) listener(call.progress);
        return () => this.#mailbox.forget(call);
      },
      abort: (reason) =>
        this.#sender
          .send({ kind: 'remove', job, key, method, tag }, { abort: wellFormed(reason) })
          .catch(() => {}),
    };
  }

  apply(tx: Transaction, change: KeyChange): void {
    this.#sender.sendWith(tx, change);
  }

  forget(names: readonly ReceiptName[]): void {
    // Only its address matters.
    for (const { job, key = '', id } of names)
      this.#sender.send({ kind: 'remove', job, key, id }, { kind: 'forget' }).catch(() => {});
  }

  read(job: string, key: string, limit: number): Promise<StoredKey> {
    return this.#read(job, key, limit, MAX_PAYLOAD_LENGTH);
  }

  async waiting(job: string, key: string): Promise<string[]> {
    return (await this.#read(job, key, 0, 0)).waiting.map(([method]) => method);
  }

  /** It outlasts an absence of Redis. */
  async idle(jobs: readonly string[]): Promise<void> {
    const isIdle = async () => {
      this.#checkOpen();
      await this.#sender.flush();
      return this.#redis.ask('runs', areIdle, { queues: jobs.map(queueOf) });
    };
    const unlessAway = (error: unknown) => codeOf(error) !== 'REDIS_AWAY' && Promise.reject(error);
    for (let isOver = false; !isOver; ) {
      const changed = new AbortController();
      const hearing = this.#machine?.exchanged.connect(() => changed.abort(null));
      try {
        isOver = Boolean(await isIdle().catch(unlessAway));
        // The other machines do not say when they are done.
        if (!isOver) await delay(IDLE_RECHECK_MS, changed.signal);
      } finally {
        hearing?.close();
      }
    }
    await this.#machine?.counted();
  }

  /** Call it at each beat. */
  resume(mayHaveLostData = false): void {
    this.#sender.resume();
    this.#mailbox.resume(mayHaveLostData);
  }

  /** Who waits for an event is told that this process will not hear of its end. */
  stopWaiting(): void {
    this.#mailbox.close(new LoopdError('NOT_RUNNING', 'It was stopped before the event had run'));
  }

  close(): void {
    this.#isClosed = true;
    this.stopWaiting();
  }

  async #read(job: string, key: string, limit: number, mostBytes: number): Promise<StoredKey> {
    await this.#sender.flush();
    const given = { queue: queueOf(job), lane: slotOf(key), limit, mostBytes };
    const [state, waiting, runs] = await this.#redis.ask('runs', readKey, given);
    return {
      state: decodeState(state?.slice(NO_DAEMON.length)),
      runs: runs.flatMap(([id, stored]) => readableRun(job, id, stored) ?? []),
      waiting: decodeWaiting(waiting),
    };
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new LoopdError('NOT_RUNNING', 'It has stopped');
  }

  #checkRoom({ kind, job }: KeyChange): void {
    this.#checkOpen();
    if (kind === 'post' && this.#sender.spooled >= (this.#machine?.maxQueued() ?? Infinity))
      throw new QueueFullError(`${job} has its limit of events waiting for Redis (maxQueued)`);
  }
}
