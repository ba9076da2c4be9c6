import { now, wallNow } from '../../../base/clock.js';
import type { Run } from '../../runs/run.js';
import { type QueueSummary, withoutPayload } from '../../runs/run-queue.js';
import { waitAtMost } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { ActiveRun, FleetDaemon, FleetStatus } from '../fleet-status.js';
import type { Claims } from '../runs/claims.js';
import type { RunReader } from '../runs/run-reader.js';
import { type QueueOverview, readOverview } from '../scripts/reading.js';
import { queueOf } from '../scripts/script.js';
import type { Roster } from './roster.js';

/** After this long, `status` answers with what it has. */
const DEADLINE_MS = 1000;

/** What `status` shows of Redis. It never waits long, and uses the last answer while one is late. */
export class Overview {
  readonly #redis: RedisConnection;
  readonly #roster: Roster;
  readonly #reader: RunReader;
  readonly #claims: Claims;
  readonly #lastRuns = new Map<string, { readonly key: string; readonly run: Run }>();
  #queues = new Map<string, QueueOverview>();
  /** By daemon. */
  #localRuns = new Map<string, ActiveRun[]>();
  #isReadingLastRuns = false;
  /** When the counts were asked for, until they have come. */
  #askedAt: number | undefined;

  constructor(redis: RedisConnection, roster: Roster, reader: RunReader, claims: Claims) {
    this.#claims = claims;
    this.#redis = redis;
    this.#roster = roster;
    this.#reader = reader;
  }

  async summaries(jobs: readonly string[]): Promise<QueueSummary[]> {
    if (this.#askedAt === undefined && this.#redis.isConnected)
      await waitAtMost(
        DEADLINE_MS,
        this.#read(jobs).catch(() => {}),
      );
    // These two are compared with the times of this machine's own runs.
    const { offBy } = this.#redis.clock;
    return jobs.map((job) => {
      const queue = this.#queues.get(job);
      const [failure, succeededAt] = [queue?.[6], queue?.[7]];
      // A job that was failing when Redis went away has not been seen to recover.
      const health = {
        lastFailure: failure ? { id: failure[0], at: failure[1] + offBy } : undefined,
        succeededAt: succeededAt ? succeededAt + offBy : undefined,
      };
      if (!queue || this.#isAway) {
        const own = this.#claims.executing.filter((claim) => claim.queue === queueOf(job));
        return { ...health, counts: { running: own.length }, last: this.#lastRuns.get(job)?.run };
      }
      const [queued, delayed, active, isPaused, nextDue, last, , , parked] = queue;
      return {
        counts: { queued, delayed, running: active.length },
        parked,
        isPaused: isPaused === 1,
        next: nextDue ?? undefined,
        ...health,
        last: last ? this.#lastRuns.get(job)?.run : undefined,
      };
    });
  }

  /** As of the last call of `summaries`. */
  status(config: string, ownLocalRuns: ActiveRun[]): FleetStatus {
    this.#localRuns.set(this.#roster.ownId, ownLocalRuns);
    const { name, problem } = this.#redis;
    const late = this.#isAway ? 'it does not answer' : 'it is slow, so its counts may be old';
    return {
      redis: this.#isAway ? 'away' : 'connected',
      redisProblem: problem ?? (this.#askedAt === undefined ? undefined : `${name}: ${late}`),
      fleet: this.#daemons(config),
    };
  }

  /** A Redis that was quick until now, and has missed the deadline, has probably gone. */
  get #isAway(): boolean {
    const waited = now() - (this.#askedAt ?? Infinity);
    return (
      !this.#redis.isConnected || waited > Math.max(DEADLINE_MS / 2, 1.5 * this.#redis.roundTripMs)
    );
  }

  async #read(own: readonly string[]): Promise<void> {
    const theirs = this.#roster.peers.flatMap(({ record }) => record.jobs.map(([job]) => job));
    const jobs = [...new Set([...own, ...theirs])];
    const given = { queues: jobs.map(queueOf), knownHashes: this.#roster.knownHashes };
    this.#askedAt = now();
    const [queues, daemons, localRuns] = await this.#redis
      .ask('control', readOverview, given)
      .finally(() => {
        this.#askedAt = undefined;
      });
    this.#roster.update(daemons);
    this.#localRuns = new Map(localRuns.map(([id, json]) => [id, JSON.parse(json)]));
    this.#queues = new Map(jobs.map((job, i) => [job, queues[i] as QueueOverview]));
    if (!this.#isReadingLastRuns) await this.#readLastRuns(own);
  }

  /** They come by the link that large runs can hold up. */
  async #readLastRuns(jobs: readonly string[]): Promise<void> {
    const keys = new Map(jobs.map((job) => [job, String(this.#queues.get(job)?.[5])]));
    const unread = jobs.flatMap((job): [string, string][] => {
      const [id] = this.#queues.get(job)?.[5] ?? [];
      return id && this.#lastRuns.get(job)?.key !== keys.get(job) ? [[queueOf(job), id]] : [];
    });
    this.#isReadingLastRuns = true;
    try {
      for await (const { run } of this.#reader.read(unread))
        this.#lastRuns.set(run.job, { key: `${keys.get(run.job)}`, run: withoutPayload(run) });
    } finally {
      this.#isReadingLastRuns = false;
    }
  }

  #daemons(config: string): FleetDaemon[] {
    const fromRedis = (daemon: string) =>
      [...this.#queues].flatMap(([job, [, , active]]) =>
        active.flatMap(([run, lock]) => (lock?.startsWith(`${daemon}:`) ? { job, run } : [])),
      );
    const own = this.#claims.executing.map(({ queue, id }) => ({
      job: decodeURIComponent(queue),
      run: id,
    }));
    return this.#roster.peers
      .filter(({ record }) => !record.hasStopped)
      .map(({ id, record, heardAt }) => ({
        host: record.host,
        pid: record.pid,
        version: record.version,
        self: id === this.#roster.ownId,
        configMatches: record.config === config,
        running: [
          ...(id === this.#roster.ownId && this.#isAway ? own : fromRedis(id)),
          ...(this.#localRuns.get(id) ?? []).map((run) =>
            id === this.#roster.ownId ? run : { ...run, isElsewhere: true as const },
          ),
        ],
        heardAt,
        clockOffset: record.clockOffset,
        silent: wallNow() - heardAt > Math.max(this.#redis.config.stalledAfter, DEADLINE_MS),
      }))
      .sort((a, b) => a.host.localeCompare(b.host) || a.pid - b.pid);
  }
}
