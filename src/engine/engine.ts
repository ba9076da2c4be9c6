import { wallNow } from '../base/clock.js';
import { codeOf, LoopdError, messageOf } from '../base/errors.js';
import { KeyHome } from './key-home.js';
import { HandoverTable } from './local/handover-table.js';
import type { LocalParts } from './local/local-parts.js';
import { LocalQueue } from './local/local-queue.js';
import type { RedisConfig } from './redis/redis-config.js';
import type { RedisQueue } from './redis/redis-queue.js';
import { AttemptTable } from './runs/attempt-table.js';
import type { EngineLog } from './runs/engine-log.js';
import { Executor } from './runs/executor.js';
import { History, type Retention } from './runs/history.js';
import type { Instances } from './runs/instances.js';
import type { JobSettings } from './runs/job-settings.js';
import { PAYLOAD_CUT } from './runs/large-payloads.js';
import { type ListedRun, Listing, type RunQuery } from './runs/listing.js';
import { Receipts } from './runs/receipts.js';
import { newRun, type Run, type RunEvent } from './runs/run.js';
import { OPEN_GATE, type RuleSlot, type RunGate } from './runs/run-gate.js';
import { noSuchRun, type RunQueue } from './runs/run-queue.js';
import { CANCELLED } from './runs/run-steps.js';
import { RunTable } from './runs/run-table.js';
import type { StoredKey } from './runs/stored-key.js';
import type { Database } from './store/database.js';
import type { Transaction } from './store/transaction.js';
import { shareThread } from './time/share-thread.js';

/** The runs that wait for Redis have no index by key. */
const [MOST_SEARCHED, MOST_BYTES_SEARCHED] = [10_000, 2 ** 23];

/** What holds for all jobs. It can change while the engine runs. */
export interface EngineSettings {
  readonly jobs: readonly JobSettings[];
  readonly limits: Readonly<Record<string, number>>;
  readonly maxRunning: number;
  readonly maxQueued: number;
  readonly history: Retention;
}

/**
 * Keeps runs, and has them performed. It is given jobs as plain data, each with a performer, and what
 * it promises is the same for a run on this machine and for one in Redis. See docs/daemon/runs.md.
 */
export class Engine implements LocalParts {
  readonly database: Database;
  readonly log: EngineLog;
  readonly runs: RunTable;
  readonly attempts: AttemptTable;
  readonly receipts: Receipts;
  readonly history: History;
  readonly executor = new Executor();
  readonly local: LocalQueue;
  readonly keyHome: KeyHome;
  readonly handovers: HandoverTable;
  redis: RedisQueue | undefined;
  #hasRecovered = false;

  /** It starts no run until a job is served. */
  constructor(database: Database, log: EngineLog, retention: Retention) {
    this.database = database;
    this.log = log;
    this.runs = new RunTable(database);
    this.attempts = new AttemptTable(database);
    this.receipts = new Receipts(database);
    this.history = new History(database, this.runs, retention);
    this.handovers = new HandoverTable(database);
    this.local = new LocalQueue(this, this.handovers);
    this.keyHome = new KeyHome(this);
  }

  /** The local one comes first. */
  get queues(): RunQueue[] {
    return this.redis ? [this.local, this.redis] : [this.local];
  }

  /** Those of the fleet, if there is one. */
  get instances(): Instances {
    return (this.redis ?? this.local).instances;
  }

  /** Call it before any job is served, and `redis.announce` once they all are. */
  async joinFleet(config: RedisConfig, stateDir: string): Promise<void> {
    this.keyHome.use(config);
    const { RedisQueue } = await import('./redis/redis-queue.js');
    this.redis = await RedisQueue.open(config, stateDir, { ...this });
  }

  /** Call it in the same step as `serve`, so that no run meets one config's limit in another's job. */
  configure({ jobs, limits, maxRunning, maxQueued, history }: EngineSettings): void {
    this.executor.limits.configure(limits, jobs);
    this.executor.maxRunning = maxRunning;
    this.local.maxQueued = maxQueued;
    this.history.retention = history;
    if (!this.#hasRecovered) this.local.recover(jobs);
    this.#hasRecovered = true;
  }

  /** Starts the job's runs, or carries on under its new settings. Install its performer first. */
  serve(given: JobSettings, gate: RunGate = OPEN_GATE, ruleSlot?: RuleSlot): void {
    const job = given.methods && this.redis ? { ...given, isShared: true } : given;
    this.executor.performers.configure(job);
    this.local.serve(job, gate);
    this.redis?.serve(job, gate, ruleSlot);
  }

  /** Starts no more of the job's runs. They stay where they are. */
  retire(job: string): void {
    for (const queue of this.queues) queue.retire(job);
  }

  /** It is queued, and not yet stored. */
  newRun(job: string, event: RunEvent, key?: string): Run {
    return newRun(job, event, wallNow(), this.runs.clock.now(), key);
  }

  /** Stores a new run. One that is shared goes on to Redis, unless this machine has had its id. */
  add(tx: Transaction, given: Run, isShared: boolean): Run {
    // A date in the past does not put a run ahead of those that are queued.
    const present = given.waitsFor === 'date' && (isShared ? this.redis?.time : wallNow());
    const run = present && given.at < present ? { ...given, at: present } : given;
    if (!isShared) return this.local.add(tx, run);
    const earlier = run.rememberedFor && this.runs.get(run.id);
    return earlier || this.local.add(tx, { ...run, state: 'forwarding' });
  }

  /** A run that is in both queues counts as it is in Redis, as in a listing. */
  async locate(id: string): Promise<[RunQueue, Run]> {
    const { local, redis } = this;
    // The local queue comes first, as a run on its way to Redis leaves it only once it is there.
    const onDisk = await local.find(id);
    if (redis && (!onDisk || this.handovers.mayBeInRedis(onDisk))) {
      // While Redis cannot say, the record on disk is all that is known.
      const shared = await redis
        .find(id)
        .catch((error) => (onDisk ? undefined : Promise.reject(error)));
      if (shared) return [redis, shared];
    }
    if (!onDisk) throw noSuchRun(id);
    return [local, onDisk];
  }

  async find(id: string): Promise<Run> {
    return (await this.locate(id))[1];
  }

  /** Those of a job's ids that neither queue has. It rejects while Redis is away. */
  async findGone(job: string, ids: readonly string[]): Promise<string[]> {
    const notHere = ids.filter((id) => !this.runs.get(id));
    return this.redis && notHere.length > 0 ? this.redis.findGone(job, notHere) : notHere;
  }

  /** @param limit How many of its runs to give. */
  async readKey(job: string, key: string, limit: number): Promise<StoredKey> {
    if (!this.redis?.isShared(job)) return this.local.instances.read(job, key, limit);
    const stored = await this.redis.instances.read(job, key, limit);
    const inRedis = new Set(stored.runs.map(({ id }) => id));
    const onTheirWay = this.runs
      .oldest(job, 'forwarding', MOST_SEARCHED, MOST_BYTES_SEARCHED)
      .filter((run) => run.key === key && !inRedis.has(run.id));
    return { ...stored, runs: [...stored.runs, ...onTheirWay].slice(0, limit) };
  }

  async list(query: RunQuery): Promise<ListedRun[]> {
    const listing = new Listing(query.limit);
    for (const queue of this.queues) {
      for (const run of await queue.list(query)) {
        listing.add(run);
        await shareThread();
      }
    }
    return listing.runs();
  }

  /** Takes what `locate` has found, and follows a run that goes on to Redis meanwhile. */
  async cancel(queue: RunQueue, run: Run): Promise<Run> {
    try {
      return await queue.cancel(run);
    } catch (error) {
      const mayHaveMoved = this.redis && run.state === 'forwarding';
      if (!mayHaveMoved || !(await this.handovers.whenSettled(run))) throw error;
      const [nowIn, moved] = await this.locate(run.id);
      if (moved.state === 'forwarding' && codeOf(error) !== 'REDIS_AWAY') throw error;
      return this.cancel(nowIn, moved);
    }
  }

  /** For a cancel that has failed. Ends the attempt if Redis was the cause, and says so in the error. */
  cancelHere(id: string, error: unknown): unknown {
    if (codeOf(error) !== 'REDIS_AWAY' || !this.executor.abort(id, CANCELLED)) return error;
    const risk = 'If Redis stays away for stalledAfter, another daemon may still retry it';
    return new LoopdError(
      'REDIS_AWAY',
      `${messageOf(error)}. Run ${id} is being ended here. ${risk}`,
    );
  }

  /** @param isShared Whether such a run would go through Redis if it were new. */
  async retry(queue: RunQueue, run: Run, isShared: boolean): Promise<Run> {
    if (run.event.payloadCut)
      throw new LoopdError('WRONG_STATE', `Cannot retry run ${run.id}: ${PAYLOAD_CUT}`);
    return queue === this.local
      ? this.local.retry(run, isShared && this.redis !== undefined)
      : queue.retry(run);
  }

  /** Redis comes first, since it can refuse. */
  async setPaused(job: string, paused: boolean): Promise<void> {
    for (const queue of this.queues.toReversed()) await queue.setPaused(job, paused);
  }

  /** Prunes every job's history, that of a job which has gone quiet included. */
  async sweep(): Promise<void> {
    await this.history.sweep();
    for (const job of this.runs.jobNames()) await this.receipts.sweep(job);
    await this.redis?.sweep();
  }

  /** Starts no more runs, and resolves when the outcomes of those that are running are recorded. */
  async drain(): Promise<void> {
    await Promise.all(this.queues.map((queue) => queue.drain()));
  }

  /** Call it after `drain`. The database is its owner's to close. */
  async close(): Promise<void> {
    this.local.instances.close();
    await this.redis?.close();
    await this.executor.close();
  }
}
