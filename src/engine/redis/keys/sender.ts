import { randomBytes } from 'node:crypto';
import { now, wallNow } from '../../../base/clock.js';
import { LoopdError, messageOf } from '../../../base/errors.js';
import { Signal } from '../../../index.js';
import type { KeyChange } from '../../runs/key-changes.js';
import { newRunId } from '../../runs/run.js';
import type { Transaction } from '../../store/transaction.js';
import { delay } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { type StoredChange, sendChanges } from '../scripts/changing.js';
import { bundle, type Letter } from './letter.js';
import type { Spool } from './spool.js';
import { storedChange } from './stored-changes.js';

interface Unsent {
  readonly letter: Letter;
  /** A request with it has had no answer. */
  isInDoubt?: boolean;
  resolve(run: string | undefined): void;
  reject(error: unknown): void;
}

/** How long a sender with no disk waits for a Redis that is away. */
const PATIENCE_MS = 2000;
const RECHECK_MS = 50;
const [HOUR_MS, MONTH_MS] = [3_600_000, 30 * 86_400_000];

/**
 * Takes changes to Redis, in order and each once. While that is away or full they wait on disk, and
 * later ones go behind them. With no disk they are refused.
 */
export class Sender {
  /** Redis has a letter, and this is the id of its run. */
  readonly delivered = new Signal<[letter: Letter, run: string | undefined]>();
  readonly id = randomBytes(9).toString('base64url');
  readonly #redis: RedisConnection;
  readonly #spool: Spool | undefined;
  readonly #unsent: Unsent[] = [];
  #serial = 0;
  #last: Promise<unknown> = Promise.resolve();
  #working: Promise<void> | undefined;
  /** After a failure, until the next beat. */
  #isResting = true;
  #problem: string | undefined;
  /** Since when no request has succeeded, and until when Redis could still carry one out. */
  #troubleSince: number | undefined;
  #inDoubtUntil = 0;

  constructor(redis: RedisConnection, spool: Spool | undefined) {
    this.#redis = redis;
    this.#spool = spool;
  }

  /** Resolves when it has nothing to do, or can do nothing. */
  get idle(): Promise<void> | undefined {
    return this.#working;
  }

  get spooled(): number {
    return this.#spool?.size ?? 0;
  }

  /** Resolves with the id of a post's run. */
  send(change: KeyChange, extras?: Letter['extras']): Promise<string | undefined> {
    const postedAt = [wallNow(), now()] as const;
    const run = change.kind === 'post' ? newRunId(postedAt[0]) : undefined;
    const letter = { sender: this.id, serial: ++this.#serial, change, postedAt, run, extras };
    const sent = new Promise<string | undefined>((resolve, reject) =>
      this.#unsent.push({ letter, resolve, reject }),
    );
    this.#last = sent;
    this.#work();
    return sent;
  }

  /** For a change that is safe to make twice. It may get ahead of those that `send` still has. */
  sendWith(tx: Transaction, change: KeyChange): void {
    this.#spool?.add(tx, { sender: this.id, serial: 0, change, postedAt: [wallNow(), now()] });
    tx.afterCommit(() => this.#work());
  }

  /** Resolves once Redis has all that has been sent so far, and rejects if some has to wait. */
  async flush(): Promise<void> {
    await this.#last.catch(() => {});
    if (this.spooled > 0) await this.#working;
    if (this.spooled > 0 && !this.#isOpen) throw new LoopdError('REDIS_AWAY', this.#whyClosed);
  }

  resume(): void {
    this.#isResting = false;
    if (this.spooled > 0) this.#work();
  }

  get #isOpen(): boolean {
    return !this.#isResting && this.#redis.isConnected;
  }

  get #whyClosed(): string {
    return this.#redis.problem ?? this.#problem ?? `${this.#redis.name}: it is away`;
  }

  #work(): void {
    this.#working ??= (async () => {
      // Those of one turn of the event loop go together.
      await new Promise(setImmediate);
      for (let step = this.#nextStep(); step; step = this.#nextStep()) await step;
      this.#working = undefined;
    })();
  }

  #nextStep(): Promise<void> | undefined {
    const spool = this.#spool;
    const spooled = spool && this.#isOpen ? spool.first() : [];
    const last = spooled.at(-1);
    if (spool && last)
      return this.#deliver(spooled).then((runs) => runs && spool.dropUpTo(last.position));
    if (this.#unsent.length === 0) return undefined;
    if (this.#isOpen) return this.#sendUnsent();
    return spool ? this.#keepUnsent(spool) : this.#waitOrRefuse();
  }

  async #sendUnsent(): Promise<void> {
    const some = bundle(this.#unsent);
    const runs = await this.#deliver(some);
    if (runs) this.#unsent.splice(0, some.length);
    const wasRefused = this.#inDoubtUntil === 0;
    for (const [i, each] of some.entries()) {
      if (runs) each.resolve(runs[i] ?? undefined);
      else each.isInDoubt ||= !wasRefused;
    }
  }

  async #keepUnsent(spool: Spool): Promise<void> {
    const all = this.#unsent.splice(0);
    try {
      await spool.keep(all.map(({ letter }) => letter));
      for (const { letter, resolve } of all) resolve(letter.run);
    } catch (error) {
      for (const { reject } of all) reject(error);
    }
  }

  async #waitOrRefuse(): Promise<void> {
    this.#troubleSince ??= now();
    if (now() - this.#troubleSince < PATIENCE_MS) return delay(RECHECK_MS);
    const why = this.#whyClosed;
    await delay(this.#inDoubtUntil - now());
    this.#troubleSince = undefined;
    for (const { isInDoubt, reject } of this.#unsent.splice(0)) {
      const fate = isInDoubt
        ? 'It will not be stored now, but may have been. Only a post with an id is safe to send again'
        : 'Nothing was stored';
      reject(new LoopdError('REDIS_AWAY', `${why}. ${fate}`));
    }
  }

  /** Resolves with nothing if it has to be tried again. */
  async #deliver(all: readonly { letter: Letter }[]): Promise<(string | null)[] | undefined> {
    const redis = this.#redis;
    const [sentAt, here, time] = [now(), wallNow(), redis.clock.now()];
    const changes = all.map(({ letter }): [string, number, StoredChange] => {
      const { sender, serial, change, postedAt, run, extras } = letter;
      const age = sender === this.id ? sentAt - postedAt[1] : Math.max(here - postedAt[0], 0);
      const stored = storedChange(change, time - Math.floor(age), time, run);
      return [sender, serial, extras ? { ...stored, ...extras } : stored];
    });
    // A Redis that was frozen must not store what has been refused meanwhile.
    const allowed = PATIENCE_MS + 3 * redis.roundTripMs;
    const notAfter = this.#spool ? undefined : redis.clock.realNow() + allowed;
    const keepMs = this.#spool ? MONTH_MS : HOUR_MS;
    try {
      const runs = await redis.ask('runs', sendChanges, { changes, keepMs, notAfter });
      if (runs === 'late') throw new Error(`${redis.name}: it is too slow`);
      [this.#troubleSince, this.#inDoubtUntil] = [undefined, 0];
      for (const [i, { letter }] of all.entries())
        this.delivered.emit(letter, runs[i] ?? undefined);
      return runs;
    } catch (error) {
      this.#isResting = true;
      this.#problem = messageOf(error);
      this.#troubleSince ??= sentAt;
      if (!/\(OOM\)|too slow$/.test(this.#problem)) this.#inDoubtUntil = sentAt + allowed;
      return undefined;
    }
  }
}
