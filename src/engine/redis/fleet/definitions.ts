import { now } from '../../../base/clock.js';
import type { Retention } from '../../runs/history.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { digest } from '../../store/digest.js';
import { JobState } from '../../store/job-state.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import {
  distinctSchedules,
  identityOf,
  isStoredAs,
  schedulerKey,
  settingsOf,
  wantedSchedulers,
} from '../runs/slots.js';
import type { QueueState } from '../scripts/beat.js';
import { publishJob } from '../scripts/scheduling.js';
import { queueOf } from '../scripts/script.js';
import type { Definition, Peer } from './roster.js';

type Content = Omit<Definition, 'since'>;

interface Own extends Content {
  readonly job: JobSettings | undefined;
  /** It is settled once the other daemons have been heard: as a change made here, or as a first. */
  since: number | 'changed' | 'first';
  isOverruled?: boolean;
}

interface Rival extends Definition {
  readonly peer: Peer;
}

const MARK = 'definition';
const REMOVED = '';

/**
 * Keeps each job's schedulers and concurrency in Redis as the newest config has them. The newest is
 * the one, among the daemons that are still heard of, in which the job changed last. So during a
 * rolling change, a daemon that has the old config never brings the old schedule back.
 */
export class Definitions {
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #own = new Map<string, Own>();
  /** By the monotonic clock, since the fleet's may not be known yet. */
  #loadTime = 0;

  constructor(redis: RedisConnection, parts: RedisQueueParts) {
    this.#redis = redis;
    this.#parts = parts;
  }

  /** The config's jobs, and all that have ever been in it. */
  get jobNames(): string[] {
    return [...this.#own.keys()];
  }

  get settled(): [string, Definition][] {
    return [...this.#own].flatMap(([name, { digest, essence, since }]) =>
      typeof since === 'number' ? [[name, { digest, essence, since }]] : [],
    );
  }

  load(served: ServedJobs): void {
    const { runs, history } = this.#parts;
    this.#loadTime = now();
    for (const name of new Set([...served.keys(), ...this.#own.keys(), ...runs.jobNames()])) {
      const job = served.get(name)?.job;
      const own = job ? contentOf(job, history.retention) : { digest: REMOVED };
      const before = this.#own.get(name) ?? this.#marksOf(name).get<Definition>(MARK, '');
      const unchanged = before && isAlike(before, own) ? before.since : 'changed';
      const since = before ? unchanged : job ? 'first' : 0;
      this.#own.set(name, { job, ...own, since });
    }
  }

  /** Dates the definitions that have no date. Returns whether there were any. */
  settle(others: readonly Peer[]): boolean {
    const rivalsByJob = byJob(others);
    const dated: [string, Definition][] = [];
    for (const [name, own] of this.#own) {
      const since = this.#dateOf(own, rivalsByJob.get(name) ?? []);
      if (since !== own.since)
        dated.push([name, { digest: own.digest, essence: own.essence, since }]);
      own.since = since;
    }
    if (dated.length === 0) return false;
    this.#parts.database
      .write((tx) => dated.map(([name, each]) => this.#marksOf(name).set(tx, MARK, '', each)))
      .catch(() => {}); // The next life dates them again.
    return true;
  }

  /** Puts right what is not as it should be, in the jobs for which this daemon's config is newest. */
  async publish(states: ReadonlyMap<string, QueueState>, present: readonly Peer[]): Promise<void> {
    const rivalsByJob = byJob(present);
    const publishing = Array.from(this.#own, async ([name, own]) => {
      const state = states.get(name);
      if (!state || this.#isOverruled(name, own, rivalsByJob.get(name) ?? [])) return;
      const [{ job }, [, , concurrency, , , stored]] = [own, state];
      const schedules = job ? distinctSchedules(job) : [];
      const right = stored.filter((each) => schedules.some((wanted) => isStoredAs(wanted, each)));
      const hasConcurrency = !job || concurrency === job.concurrency;
      const isPublished = (count: number) =>
        hasConcurrency &&
        stored.length === count &&
        new Set(right.map((each) => each[1])).size === count;
      if (isPublished(schedules.length)) return;
      const { retention } = this.#parts.history;
      const schedulers = job
        ? wantedSchedulers(job, retention, stored, this.#redis.clock.now())
        : [];
      if (isPublished(schedulers.length)) return;
      const given = {
        queue: queueOf(name),
        concurrency: job?.concurrency,
        schedulers,
        loadedAt: this.#loadedAt,
      };
      await this.#redis.ask('control', publishJob, given);
    });
    await Promise.all(publishing);
  }

  get #loadedAt(): number {
    return this.#redis.clock.now() - (now() - this.#loadTime);
  }

  #dateOf(own: Own, rivals: readonly Rival[]): number {
    const { job, since } = own;
    const newest = newestOf(rivals);
    const asNewest = Math.max(this.#redis.clock.now(), (newest?.since ?? 0) + 1);
    if (since === 'changed') return asNewest;
    // A new machine with a config that others have had is no newer than they are.
    const alike = newestOf(rivals.filter((rival) => isAlike(rival, own)));
    const date = since === 'first' ? (alike?.since ?? asNewest) : since;
    // A job that one machine has dropped can be kept on another, by loading its config again there.
    const isKept = job && newest?.digest === REMOVED && date < newest.since;
    return isKept && newest.since < this.#loadedAt ? asNewest : date;
  }

  #isOverruled(name: string, own: Own, rivals: readonly Rival[]): boolean {
    if (typeof own.since !== 'number') return true;
    const newest = newestOf([{ digest: own.digest, since: own.since }, ...rivals]);
    const ruler = rivals.find((rival) => rival === newest && !isAlike(rival, own));
    if (ruler && own.job && !own.isOverruled) {
      const { host } = ruler.peer.record;
      const message =
        ruler.digest === REMOVED
          ? `it has left the config on ${host}, so any schedule of it has stopped. To keep it, reload here`
          : `its schedule and concurrency follow the newer config on ${host}`;
      this.#parts.log.logger.warn({ job: name }, message);
    }
    own.isOverruled = ruler !== undefined;
    return own.isOverruled;
  }

  #marksOf(job: string): JobState {
    return new JobState(this.#parts.database, job);
  }
}

function contentOf(job: JobSettings, retention: Retention): Content {
  const short = (parts: string[]) =>
    digest(JSON.stringify([job.concurrency, [...new Set(parts)].sort()])).slice(0, 8);
  return {
    digest: short(job.schedules.map((each) => schedulerKey(job, each, retention))),
    essence: short(
      job.schedules.map((each) => JSON.stringify([identityOf(each), settingsOf(each)])),
    ),
  };
}

function isAlike(a: Content, b: Content): boolean {
  return a.essence && b.essence ? a.essence === b.essence : a.digest === b.digest;
}

function byJob(peers: readonly Peer[]): Map<string, Rival[]> {
  const rivals = new Map<string, Rival[]>();
  for (const peer of peers) {
    for (const [name, definition] of peer.record.jobs)
      rivals.set(name, [...(rivals.get(name) ?? []), { ...definition, peer }]);
  }
  return rivals;
}

/** Every daemon breaks a tie in the same way. */
function newestOf<T extends Definition>(definitions: readonly T[]): T | undefined {
  return definitions.toSorted((a, b) => b.since - a.since || (a.digest < b.digest ? 1 : -1))[0];
}
