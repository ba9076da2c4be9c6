import type { JobSettings } from '../../runs/job-settings.js';
import { type PendingTimer, runAfter } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts } from '../redis-queue-parts.js';
import type { Claims } from '../runs/claims.js';
import { HOST } from '../runs/stored-run.js';
import { queueOf } from '../scripts/script.js';
import { COURTESY_MS } from '../scripts/taking-turns-lua.js';
import { exchangeTurns, type Save, type SaveResult, type TakenTurn } from '../scripts/turns.js';

export interface ExchangeParts extends Pick<RedisQueueParts, 'history'> {
  readonly redis: RedisConnection;
  readonly claims: Claims;
  /** The job, with how many turns could start now, and how far each should read ahead. */
  demand(): { job: JobSettings; most: number; held: number; reach: number } | undefined;
  onAnswered(): void;
  begin(job: JobSettings, token: string, lease: number, turn: TakenTurn): void;
}

interface Unsaved {
  readonly save: Save;
  /** The lease under which it was first sent. */
  sentUnder?: number;
  resolve(result: SaveResult): void;
}

const MAX_TURNS = 256;
const MAX_BYTES = 2 ** 20;

/** One durable job's talk with Redis. Each request saves the turns that are over, and takes new ones. */
export class TurnExchange {
  readonly #queue: string;
  readonly #parts: ExchangeParts;
  readonly #unsaved: Unsaved[] = [];
  #working: Promise<void> | undefined;
  #wakeUp: { readonly at: number; readonly timer: PendingTimer } | undefined;
  #courtesy: PendingTimer | undefined;
  /** Redis may have a turn for this machine. */
  #isWanted = false;
  #isEager = false;
  /** After a failure, until the next beat. */
  #isResting = false;
  #isStopped = false;

  constructor(job: string, parts: ExchangeParts) {
    this.#queue = queueOf(job);
    this.#parts = parts;
  }

  save(save: Save): Promise<SaveResult> {
    return new Promise((resolve) => {
      this.#unsaved.push({ save, resolve });
      this.work();
    });
  }

  want(): void {
    this.#isWanted = true;
    this.work();
  }

  /** @param at By the fleet's clock. */
  wantAt(at: number | null): void {
    if (at === null || this.#isStopped || (this.#wakeUp && this.#wakeUp.at <= at)) return;
    this.#wakeUp?.timer.cancel();
    const timer = runAfter(at - this.#parts.redis.clock.now(), () => {
      this.#wakeUp = undefined;
      this.want();
    });
    this.#wakeUp = { at, timer };
  }

  resume(): void {
    this.#isResting = false;
    this.work();
  }

  /** Sends what there is to send. */
  work(): void {
    if (this.#working || !this.#hasWork) return;
    this.#working = (async () => {
      // The turns that end together are saved together.
      do await new Promise(setImmediate);
      while (this.#hasWork && (await this.#exchange()));
      this.#working = undefined;
      this.work();
    })();
  }

  get idle(): Promise<void> | undefined {
    return this.#working;
  }

  stopTimers(): void {
    this.#isStopped = true;
    this.#wakeUp?.timer.cancel();
    this.#courtesy?.cancel();
  }

  get #hasWork(): boolean {
    if (this.#isResting || !this.#parts.redis.isConnected) return false;
    return this.#unsaved.length > 0 || (this.#isWanted && Boolean(this.#parts.demand()?.most));
  }

  /** Resolves with whether Redis has answered. */
  async #exchange(): Promise<boolean> {
    const batch = this.#unsaved.splice(0, countThatFit(this.#unsaved));
    try {
      await this.#parts.claims.withToken((token) => this.#send(batch, token));
      return true;
    } catch {
      // It has been reported.
      this.#unsaved.unshift(...batch);
      this.#isResting = true;
      return false;
    }
  }

  async #send(batch: readonly Unsaved[], token: string): Promise<void> {
    const { redis, claims, history, demand, begin } = this.#parts;
    const { job, most = 0, held = 0, reach = 0 } = demand() ?? {};
    const [lease, isEager] = [claims.lease, this.#isEager];
    const isRepeat = batch.map(({ sentUnder }) => sentUnder === lease);
    for (const each of batch) each.sentUnder ??= lease;
    if (most > 0) [this.#isWanted, this.#isEager] = [false, false];
    const [results, turns, rest, nextDue] = await redis.run('runs', exchangeTurns, {
      queue: this.#queue,
      daemon: claims.daemon,
      host: HOST,
      token,
      lockMs: claims.lockMs,
      retention: history.retention,
      saves: batch.map(({ save }) => save),
      methods: job?.methods ?? [],
      concurrency: job?.concurrency ?? 0,
      most: Math.min(most, MAX_TURNS),
      held,
      mostBytes: MAX_BYTES,
      reach,
      isEager,
    });
    for (const [i, { save, resolve }] of batch.entries()) {
      // Within one lease, only this very save can have ended the turn.
      const wasSaved = isRepeat[i] && !save.running && claims.hasLeaseSince(lease);
      resolve(results[i] === 'lost' && wasSaved ? 'saved' : (results[i] as SaveResult));
    }
    for (const turn of turns) begin(job as JobSettings, token, lease, turn);
    this.#isWanted ||= rest === 'more';
    this.wantAt(nextDue);
    this.#parts.onAnswered();
    if (most > 0) this.#waitForOthers(rest === 'left');
  }

  /** What the other machines have not come for after a moment is taken after all. */
  #waitForOthers(hasLeftSome: boolean): void {
    if (!hasLeftSome || this.#isStopped) {
      this.#courtesy?.cancel();
      this.#courtesy = undefined;
      return;
    }
    this.#courtesy ??= runAfter(COURTESY_MS, () => {
      [this.#courtesy, this.#isEager] = [undefined, true];
      this.want();
    });
  }
}

function countThatFit(unsaved: readonly Unsaved[]): number {
  let [count, length] = [0, 0];
  for (const { save } of unsaved) {
    length += save.state?.length ?? 0;
    for (const { reply = '', data = '' } of save.steps) length += reply.length + data.length;
    for (const { data = '' } of save.changes ?? []) length += data.length;
    if (++count === MAX_TURNS || length > MAX_BYTES) break;
  }
  return count;
}
