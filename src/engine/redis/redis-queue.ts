import { codeOf } from '../../base/errors.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { ListedRun, RunQuery } from '../runs/listing.js';
import type { Run, RunEvent } from '../runs/run.js';
import type { RuleSlot, RunGate } from '../runs/run-gate.js';
import type { QueueSummary, RunQueue } from '../runs/run-queue.js';
import type { BulkQueue } from '../runs/run-selection.js';
import { waitAtMost } from '../time/timers.js';
import { RedisConnection } from './connection/redis-connection.js';
import { Beats } from './fleet/beats.js';
import { Definitions } from './fleet/definitions.js';
import { News } from './fleet/news.js';
import { Overview } from './fleet/overview.js';
import { Pauses } from './fleet/pauses.js';
import { Questions } from './fleet/questions.js';
import { daemonId, Roster } from './fleet/roster.js';
import { Successes } from './fleet/successes.js';
import { fleetTiming } from './fleet/timing.js';
import { type ActiveRun, describeClockOffset, type FleetStatus } from './fleet-status.js';
import { FleetInstances } from './keys/fleet-instances.js';
import { FleetTurns } from './keys/fleet-turns.js';
import { Spool } from './keys/spool.js';
import type { RedisConfig } from './redis-config.js';
import type { RedisQueueParts, ServedJob } from './redis-queue-parts.js';
import { Claims } from './runs/claims.js';
import { Forwarder } from './runs/forwarder.js';
import { RedisBulkQueue } from './runs/redis-bulk-queue.js';
import { Releases } from './runs/releases.js';
import { RunChanges } from './runs/run-changes.js';
import { RunReader } from './runs/run-reader.js';
import { Taker } from './runs/taker.js';

/** How long a start, a reload or a stop waits for Redis. */
const PATIENCE_MS = 2000;
const MAX_LOCAL_RUNS_TOLD = 100;

/**
 * The runs of a fleet. Each is stored on this machine first, and forwarded when Redis is there. The
 * keys are laid out as BullMQ's are, which an earlier loopd in the same fleet works on.
 */
export class RedisQueue implements RunQueue {
  readonly successes: Successes;
  readonly instances: FleetInstances;
  readonly questions: Questions;
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #served = new Map<string, ServedJob>();
  readonly #reader: RunReader;
  readonly #changes: RunChanges;
  readonly #claims: Claims;
  readonly #releases: Releases;
  readonly #forwarder: Forwarder;
  readonly #taker: Taker;
  readonly #turns: FleetTurns;
  readonly #definitions: Definitions;
  readonly #pauses: Pauses;
  readonly #overview: Overview;
  readonly #beats: Beats;
  #config: string | undefined;

  private constructor(redis: RedisConnection, id: string, parts: RedisQueueParts) {
    const [served, timing] = [this.#served, fleetTiming(redis.config.stalledAfter)];
    const [reader, roster, news] = [new RunReader(redis), new Roster(id), new News(redis)];
    const claims = new Claims(id, parts.executor, timing);
    const releases = new Releases(redis, parts, claims);
    const forwarder = new Forwarder(redis, parts, served);
    const taker = new Taker({ ...parts, redis, served, claims, releases });
    const turns = new FleetTurns({ ...parts, redis, served, claims });
    const instances = new FleetInstances(redis, {
      spool: new Spool(parts.database),
      maxQueued: () => parts.local.maxQueued,
      exchanged: turns.exchanged,
      counted: () => turns.counts.written(),
    });
    const definitions = new Definitions(redis, parts);
    const pauses = new Pauses(redis, parts, served);
    const localRuns = () => this.#localRuns();
    const ofFleet = { timing, roster, news, definitions, pauses, localRuns };
    const ofRuns = { served, history: parts.history, claims, releases, forwarder, taker };
    this.#beats = new Beats({ redis, ...ofFleet, ...ofRuns, turns, instances });
    this.instances = instances;
    this.#turns = turns;
    this.#changes = new RunChanges(redis, parts, reader, served);
    this.#overview = new Overview(redis, roster, reader, claims);
    this.successes = new Successes(redis, id);
    this.questions = new Questions(redis, roster, news);
    this.#redis = redis;
    this.#parts = parts;
    this.#reader = reader;
    this.#claims = claims;
    this.#releases = releases;
    this.#forwarder = forwarder;
    this.#taker = taker;
    this.#definitions = definitions;
    this.#pauses = pauses;
    parts.local.outbound.connect((job) => forwarder.notify(job));
    roster.wiped.connect(() =>
      parts.log.logger.warn(
        {},
        `${redis.name} has lost this fleet's data. The runs that were waiting there are gone`,
      ),
    );
    roster.wiped.connect(() => instances.resume(true));
    this.#beats.clockWentOff.connect((ms) =>
      parts.log.logger.warn(
        {},
        `this machine's clock is ${describeClockOffset(ms)} that of ${redis.name}, which the fleet goes by`,
      ),
    );
    news.aboutJob.connect((job) => taker.notify(job));
    news.aboutJob.connect((job) => turns.notify(job));
    this.#beats.joined.connect(() => void this.sweep());
  }

  /** It does not wait for Redis, and does nothing there until `announce`. */
  static async open(
    config: RedisConfig,
    stateDir: string,
    parts: RedisQueueParts,
  ): Promise<RedisQueue> {
    const id = await daemonId(parts.database, stateDir);
    const redis = await RedisConnection.open(
      config,
      parts.log,
      '. Runs for it wait on this machine',
    );
    return new RedisQueue(redis, id, parts);
  }

  /** Call it with the config's digest once its jobs are served. It resolves if Redis is away too. */
  async announce(config: string): Promise<void> {
    const isFirst = this.#config === undefined;
    this.#config = config;
    this.#definitions.load(this.#served);
    const announced = this.#beats.announce(config);
    if (isFirst && !this.#redis.hasFailed) await this.#whileThere(this.#beats.joined.next());
    else if (this.#redis.isConnected) await this.#whileThere(announced);
    if (!isFirst) void this.sweep();
  }

  /** By the fleet's clock, once that has been heard. */
  get time(): number | undefined {
    return this.#redis.clock.isKnown ? this.#redis.clock.now() : undefined;
  }

  /** As of the last call of `summaries`. */
  status(): FleetStatus {
    const status = this.#overview.status(this.#config ?? '', this.#localRuns());
    const { spooled } = this.instances;
    if (!status.redisProblem || spooled === 0) return status;
    const waiting =
      spooled === 1 ? '1 post to a handler waits' : `${spooled} posts to handlers wait`;
    return { ...status, redisProblem: `${status.redisProblem}. ${waiting} on this machine` };
  }

  serve(job: JobSettings, gate: RunGate, ruleSlot?: RuleSlot): void {
    const { database, runs } = this.#parts;
    this.#served.set(job.name, { job, gate, ruleSlot });
    this.#forwarder.notify(job.name);
    // So that the job stays in sight if it leaves the config.
    database.write((tx) => runs.updateJob(tx, job.name, () => {})).catch(() => {});
  }

  isShared(job: string): boolean {
    return this.#served.get(job)?.job.isShared ?? true;
  }

  retire(job: string): void {
    this.#served.delete(job);
  }

  async find(id: string): Promise<Run | undefined> {
    return (await this.#reader.find(this.#definitions.jobNames, id))?.run;
  }

  eventsOf(run: Run, most: number): Promise<RunEvent[]> {
    return this.#reader.eventsOf(run, most);
  }

  list(query: RunQuery): Promise<ListedRun[]> {
    return orIfAway([], this.#reader.list(query));
  }

  async summaries(jobs: readonly string[]): Promise<QueueSummary[]> {
    const summaries = await this.#overview.summaries(jobs);
    return summaries.map((summary, i) =>
      this.#pauses.known(jobs[i] as string) ? summary : { ...summary, isPaused: undefined },
    );
  }

  cancel(run: Run): Promise<Run> {
    return this.#changes.cancel(run);
  }

  retry(run: Run): Promise<Run> {
    return this.#changes.retry(run);
  }

  findGone(job: string, ids: readonly string[]): Promise<string[]> {
    return this.#reader.findGone(job, ids);
  }

  bulkQueue(): BulkQueue {
    return new RedisBulkQueue(this.#redis, this.#reader, this.#changes);
  }

  setPaused(job: string, paused: boolean): Promise<void> {
    return this.#pauses.set(job, paused);
  }

  /** Prunes every job, those that have gone quiet included. */
  async sweep(): Promise<void> {
    const pruning = this.#definitions.jobNames.map((job) => this.#changes.prune(job));
    await orIfAway([], Promise.all(pruning));
  }

  async drain(): Promise<void> {
    const drained = this.#taker.drain();
    await this.#turns.drain();
    // The replies to this machine's calls may be in those saves.
    if (this.#redis.isConnected) await this.#whileThere(this.#turns.idle());
    this.instances.stopWaiting();
    await drained;
  }

  /** What Redis does not get now stays on disk, and it gets that at the next start. */
  async close(): Promise<void> {
    const finish = async () => {
      await this.#taker.idle();
      await this.#turns.idle();
      await this.instances.sent;
      await this.#releases.idle();
      await this.#forwarder.idle;
      await this.#beats.leave();
    };
    if (this.#redis.isConnected) await this.#whileThere(finish());
    this.#beats.close();
    this.#claims.close();
    this.#redis.close();
    this.instances.close();
    await this.instances.sent;
  }

  /** What is running here, and is not from Redis. */
  #localRuns(): ActiveRun[] {
    const fromRedis = new Set(this.#claims.holdings.claims.map(({ id }) => id));
    const all = this.#parts.executor.runs;
    return all.filter(({ run }) => !fromRedis.has(run)).slice(0, MAX_LOCAL_RUNS_TOLD);
  }

  async #whileThere(work: Promise<unknown>): Promise<void> {
    const done = new AbortController();
    const away = this.#redis.wentAway.next({ signal: done.signal }).catch(() => {});
    await waitAtMost(PATIENCE_MS, Promise.race([work, away]));
    done.abort();
  }
}

function orIfAway<T>(fallback: T, reading: Promise<T>): Promise<T> {
  return reading.catch((error) =>
    codeOf(error) === 'REDIS_AWAY' ? fallback : Promise.reject(error),
  );
}
