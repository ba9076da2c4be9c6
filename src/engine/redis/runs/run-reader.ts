import { LoopdError, messageOf } from '../../../base/errors.js';
import {
  delayedToRead,
  isAskedFor,
  type ListedRun,
  Listing,
  MAX_WAITING_PAGED,
  type RunQuery,
} from '../../runs/listing.js';
import type { Run, RunEvent, RunState } from '../../runs/run.js';
import { latestFirst } from '../../runs/run-order.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { fileResults } from '../scripts/operating.js';
import {
  findMissing,
  findRun,
  type ListedId,
  listIds,
  type RunList,
  readBatch,
  readRuns,
  type StoredRun,
} from '../scripts/reading.js';
import { queueOf } from '../scripts/script.js';
import { currentRun, decodeData, readableRun } from './stored-run.js';

export interface FoundRun {
  readonly run: Run;
  readonly stored: StoredRun;
}

export type RunKey = [queue: string, id: string];

const IDS_AT_ONCE = 5000;
const PAGE_RUNS = 500;
const PAGE_BYTES = 2 ** 20;
const COMPLETED = ['succeeded', 'skipped', 'cancelled'] as const;
export const LISTS: Partial<Record<RunState, RunList[]>> = {
  gathering: ['@gathering'],
  queued: ['wait', '@queued'],
  delayed: ['delayed', '@delayed'],
  running: ['active', '@active'],
  failed: ['failed'],
  succeeded: ['@succeeded'],
  skipped: ['@skipped'],
  cancelled: ['@cancelled'],
};

/** Reads runs from Redis, and rejects if that is away. */
export class RunReader {
  readonly #redis: RedisConnection;

  constructor(redis: RedisConnection) {
    this.#redis = redis;
  }

  async find(jobs: readonly string[], id: string): Promise<FoundRun | undefined> {
    if (!/^\w[\w:-]{9,99}$/.test(id)) return undefined;
    const found = await this.#redis.ask('runs', findRun, { queues: jobs.map(queueOf), id });
    if (!found?.[2]) return undefined;
    // It is that of a batch, if the run has joined one.
    const [queue, foundId, stored] = found;
    try {
      return { run: currentRun(decodeURIComponent(queue), foundId, stored), stored };
    } catch (cause) {
      throw new LoopdError('BAD_STATE', `Cannot read run ${id}: ${messageOf(cause)}`, { cause });
    }
  }

  async eventsOf({ job, id }: Run, most: number): Promise<RunEvent[]> {
    const given = { queue: queueOf(job), id, most, mostBytes: 4 * PAGE_BYTES };
    return (await this.#redis.ask('runs', readBatch, given)).flatMap(
      (data) => decodeData(data).run?.event ?? [],
    );
  }

  findGone(job: string, ids: readonly string[]): Promise<string[]> {
    return this.#redis.ask('runs', findMissing, { queue: queueOf(job), ids });
  }

  /** See `RunQueue.list`. It holds no more than a page of runs whole. */
  async list(query: RunQuery): Promise<ListedRun[]> {
    const { jobs, states, limit, before } = query;
    const mostWaiting = before ? MAX_WAITING_PAGED : limit;
    const completed = COMPLETED.filter((state) => states.includes(state));
    const wantsAll = completed.length === COMPLETED.length;
    if (completed.length > 0 && !wantsAll)
      await Promise.all(jobs.map((job) => this.fileResults(job)));
    const listOf = (state: RunState): RunList[] =>
      wantsAll && completed.some((each) => each === state) ? ['completed'] : (LISTS[state] ?? []);
    const lists = [...new Set(states.flatMap(listOf))];
    const listing = new Listing(limit);
    const jobsAtOnce = Math.ceil(IDS_AT_ONCE / mostWaiting);
    for (let done = 0; done < jobs.length; done += jobsAtOnce) {
      const queues = jobs.slice(done, done + jobsAtOnce).map(queueOf);
      // All the ids come first, since a queue that moves would shift pages that are counted by rank.
      const ids = await this.#redis.ask('runs', listIds, {
        queues,
        lists,
        mostWaiting,
        mostDelayed: delayedToRead(query),
        mostEnded: limit,
        endedBy: before?.at,
      });
      for await (const { run } of this.read(worthReading(ids, query)))
        if (isAskedFor(query, run)) listing.add(run);
    }
    return listing.runs();
  }

  /** Leaves out those that are gone, or cannot be read. */
  async *read(runs: readonly RunKey[]): AsyncGenerator<FoundRun> {
    for (let done = 0; done < runs.length; ) {
      const given = { runs: runs.slice(done, done + PAGE_RUNS), mostBytes: PAGE_BYTES };
      for (const stored of await this.#redis.ask('runs', readRuns, given)) {
        const [queue, id] = runs[done++] as RunKey;
        const run = stored && readableRun(decodeURIComponent(queue), id, stored);
        if (run) yield { run, stored };
      }
    }
  }

  /** Brings the lists of each result up to date with what an earlier loopd has completed. */
  async fileResults(job: string): Promise<void> {
    for (let from: number | null = 0; from !== null; )
      from = await this.#redis.ask('runs', fileResults, { queue: queueOf(job), from });
  }
}

/** Only the runs that have ended can be put in order without reading them. */
function worthReading(ids: readonly ListedId[], { limit, before }: RunQuery): RunKey[] {
  const ended = ids.flatMap(([queue, id, at]) => (at === null ? [] : { queue, id, at }));
  const latest = ended
    .filter((each) => !before || latestFirst(before, each) < 0)
    .sort(latestFirst)
    .slice(0, limit);
  return [
    ...ids.flatMap(([queue, id, at]): RunKey[] => (at === null ? [[queue, id]] : [])),
    ...latest.map(({ queue, id }): RunKey => [queue, id]),
  ];
}
