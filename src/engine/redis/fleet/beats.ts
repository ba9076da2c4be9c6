import { now, wallNow } from '../../../base/clock.js';
import { codeOf } from '../../../base/errors.js';
import { Signal } from '../../../index.js';
import type { Retention } from '../../runs/history.js';
import { type PendingTimer, runAfter } from '../../time/timers.js';
import { FULL } from '../connection/explain-error.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { ActiveRun } from '../fleet-status.js';
import type { FleetInstances } from '../keys/fleet-instances.js';
import type { FleetTurns } from '../keys/fleet-turns.js';
import type { ServedJobs } from '../redis-queue-parts.js';
import type { Claims } from '../runs/claims.js';
import type { Forwarder } from '../runs/forwarder.js';
import type { Releases } from '../runs/releases.js';
import type { Taker } from '../runs/taker.js';
import { beat, type QueueState } from '../scripts/beat.js';
import { queueOf } from '../scripts/script.js';
import type { Definitions } from './definitions.js';
import type { News } from './news.js';
import type { Pauses } from './pauses.js';
import { FORGET_DAEMONS_AFTER_MS, type Roster } from './roster.js';
import { type FleetTiming, SETTLE_MS } from './timing.js';

export interface BeatParts {
  readonly redis: RedisConnection;
  readonly timing: FleetTiming;
  readonly roster: Roster;
  readonly definitions: Definitions;
  readonly pauses: Pauses;
  readonly news: News;
  readonly claims: Claims;
  readonly releases: Releases;
  readonly forwarder: Forwarder;
  readonly taker: Taker;
  readonly turns: FleetTurns;
  readonly instances: FleetInstances;
  readonly served: ServedJobs;
  readonly history: { readonly retention: Retention };
  localRuns(): ActiveRun[];
}

/**
 * Beats, and hands what Redis answers to each part. A part whose work has failed waits for the next
 * beat, so nothing is retried faster than that.
 *
 * When Redis is back, it may have lost its latest writes, and locks may have run out. For a moment
 * no daemon then takes a run or judges another, so that each can first say what it has done.
 */
export class Beats {
  /** The fleet has settled, at the start or after Redis was away. */
  readonly joined = new Signal();
  /** This machine's clock has been found to be so many milliseconds ahead of the fleet's. */
  readonly clockWentOff = new Signal<[ms: number]>();
  readonly #parts: BeatParts;
  #config = '';
  #clockOffset = 0;
  #hasStopped = false;
  #isClosed = false;
  #timer: PendingTimer | undefined;
  #current: Promise<void> | undefined;
  #following: Promise<void> | undefined;
  /** What the last beat set off. No beat waits for it, or a silent Redis would go unnoticed. */
  #followUp: Promise<void> | undefined;
  #restoring: Promise<void> | undefined;
  /** When Redis had been told what it missed while it was away. */
  #backAt: number | undefined;
  #hasJoined = false;

  constructor(parts: BeatParts) {
    this.#parts = parts;
    parts.redis.opened.connect(() => this.#config && void this.beatNow());
    parts.news.aboutFleet.connect(() => void this.beatNow());
    parts.redis.wentAway.connect(() => {
      this.#restoring = undefined;
      this.#backAt = undefined;
      this.#hasJoined = false;
    });
  }

  /** Tells the fleet of a config that has been loaded. The first call starts the beats. */
  async announce(config: string): Promise<void> {
    this.#config = config;
    this.#describeSelf();
    await this.beatNow();
    await this.#followUp;
  }

  /** Resolves when a beat that begins from now on is over, whether it was answered or not. */
  beatNow(): Promise<void> {
    if (this.#current) {
      this.#following ??= this.#current.then(() => {
        this.#following = undefined;
        return this.beatNow();
      });
      return this.#following;
    }
    this.#timer?.cancel();
    const startedAt = now();
    this.#current = this.#beatUntilKnown().finally(() => {
      this.#current = undefined;
      const settlesAt = this.#hasJoined ? Infinity : (this.#backAt ?? Infinity) + SETTLE_MS;
      const next = Math.min(startedAt + this.#parts.timing.beatMs, settlesAt);
      const wait = next > now() ? next - now() : this.#parts.timing.beatMs / 10;
      if (!this.#isClosed) this.#timer = runAfter(wait, () => this.beatNow());
    });
    return this.#current;
  }

  /** The last beat gives back any run that is still on its way here. */
  leave(): Promise<void> {
    this.#hasStopped = true;
    this.#describeSelf();
    return this.beatNow();
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
  }

  async #beatUntilKnown(): Promise<void> {
    const { redis, roster } = this.#parts;
    try {
      if (redis.isOpen) await this.#beat();
      if (redis.isConnected && roster.unsentRecord && !this.#hasStopped) await this.#beat();
    } catch (error) {
      this.#report(error);
    }
  }

  async #beat(): Promise<void> {
    const { redis, timing, roster, definitions, pauses, claims, served, history, turns } =
      this.#parts;
    const [jobs, sentAt, record] = [definitions.jobNames, now(), roster.unsentRecord];
    const wasVirtual = redis.clock.virtualTime !== undefined;
    const holdings = this.#hasStopped ? { ...claims.holdings, taking: {} } : claims.holdings;
    const hasSettled = () => this.#backAt !== undefined && sentAt - this.#backAt >= SETTLE_MS;
    const [isFull, standings, queues, daemons, cancels] = await redis.beat(
      beat,
      {
        holdings,
        queues: jobs.map((job) => ({
          queue: queueOf(job),
          pause: pauses.known(job),
          methods: served.get(job)?.job.methods,
          admitsSlots: served.get(job)?.ruleSlot !== undefined,
        })),
        isTaking: turns.isTaking,
        retention: history.retention,
        judgesOthers: hasSettled(),
        knownHashes: roster.knownHashes,
        forgetDaemonsAfter: FORGET_DAEMONS_AFTER_MS,
        lockMs: timing.lockMs,
      },
      JSON.stringify(this.#parts.localRuns()),
      ...(record ? [record] : []),
    );
    if (this.#hasStopped) return;
    claims.renew(holdings.claims, standings, cancels, sentAt);
    roster.update(daemons);
    this.#setClock(daemons[0], sentAt);
    if (isFull) redis.report(FULL);
    this.#resumeParts(isFull === 1);
    // What Redis has answered was by the other clock.
    if (wasVirtual !== (redis.clock.virtualTime !== undefined)) return this.#beat();
    const states = new Map(jobs.map((job, i) => [job, queues[i] as QueueState]));
    const mayWork = hasSettled() || !redis.hasFailed;
    this.#followUp = this.#copyPauses(states)
      .then(() => (mayWork ? this.#work(states) : undefined))
      .catch((error) => this.#report(error));
  }

  #resumeParts(isFull: boolean): void {
    const { roster, definitions, news, releases, forwarder, turns, instances } = this.#parts;
    if (!this.#restoring) this.#restore();
    releases.resume();
    turns.resume();
    instances.resume();
    forwarder.resume({ isFull });
    news.listen();
    if (definitions.settle(roster.peers.filter(({ id }) => id !== roster.ownId)))
      this.#describeSelf();
  }

  #setClock(redisTime: number, sentAt: number): void {
    const { redis, roster } = this.#parts;
    redis.clock.isAlone = roster.peers.every(({ id }) => id === roster.ownId);
    redis.clock.hear(redisTime, sentAt);
    const { offBy } = redis.clock;
    if (offBy === this.#clockOffset) return;
    this.#clockOffset = offBy;
    this.#describeSelf();
    if (offBy !== 0) this.clockWentOff.emit(offBy);
  }

  #restore(): void {
    const restoring = this.#parts.releases.restore().then(
      () => {
        if (this.#restoring === restoring) this.#backAt = now();
      },
      () => {
        if (this.#restoring === restoring) this.#restoring = undefined;
      },
    );
    this.#restoring = restoring;
  }

  async #copyPauses(states: ReadonlyMap<string, QueueState>): Promise<void> {
    await Promise.all(
      Array.from(states, ([job, [isPaused, time]]) =>
        this.#parts.pauses.copy(job, { isPaused: isPaused === 1, time }),
      ),
    );
  }

  async #work(states: ReadonlyMap<string, QueueState>): Promise<void> {
    const { timing, roster, definitions, taker, turns } = this.#parts;
    // The others would undo what a config that they have not heard of had published.
    if (roster.unsentRecord) return;
    const present = roster.peers.filter(
      ({ id, heardAt }) => id !== roster.ownId && wallNow() - heardAt < timing.lockMs,
    );
    await definitions.publish(states, present);
    if (this.#backAt === undefined) return;
    taker.open(states);
    turns.open(states);
    if (!this.#hasJoined) this.joined.emit();
    this.#hasJoined = true;
  }

  #report(error: unknown): void {
    if (codeOf(error) !== 'REDIS_AWAY' && !this.#isClosed) this.#parts.redis.report(error);
  }

  #describeSelf(): void {
    const { roster, definitions } = this.#parts;
    const jobs = definitions.settled;
    const clockOffset = this.#clockOffset || undefined;
    roster.describeSelf({ config: this.#config, jobs, hasStopped: this.#hasStopped, clockOffset });
  }
}
