import { LoopdError, messageOf } from '../../../../base/errors.js';
import { type ListedRun, Listing } from '../../../runs/listing.js';
import type { Run, RunState } from '../../../runs/run.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { fileResults } from '../scripts/operating.js';
import { findRun, listIds, type RunList, readRuns, type StoredRun } from '../scripts/reading.js';
import { queueOf } from '../scripts/script.js';
import { currentRun } from './stored-run.js';

export interface FoundRun {
  readonly run: Run;
  readonly stored: StoredRun;
}

const PAGE_RUNS = 500;
const PAGE_BYTES = 2 ** 20;
const COMPLETED = ['succeeded', 'skipped', 'cancelled'] as const;
const LISTS: Partial<Record<RunState, RunList>> = {
  queued: 'wait',
  delayed: 'delayed',
  running: 'active',
  failed: 'failed',
  succeeded: '@succeeded',
  skipped: '@skipped',
  cancelled: '@cancelled',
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
    if (!found?.[1]) return undefined;
    const [queue, stored] = found;
    try {
      return { run: currentRun(decodeURIComponent(queue), id, stored), stored };
    } catch (cause) {
      throw new LoopdError('BAD_STATE', `Cannot read run ${id}: ${messageOf(cause)}`, { cause });
    }
  }

  /** See `RunQueue.list`. It holds no more than a page of runs whole. */
  async list(job: string, states: readonly RunState[], limit: number): Promise<ListedRun[]> {
    const completed = COMPLETED.filter((state) => states.includes(state));
    const wantsAll = completed.length === COMPLETED.length;
    if (completed.length > 0 && !wantsAll) await this.fileResults(job);
    const listOf = (state: RunState) =>
      wantsAll && LISTS[state]?.startsWith('@') ? 'completed' : (LISTS[state] ?? []);
    const lists = [...new Set(states.flatMap(listOf))];
    // All the ids come first, since a queue that moves would shift pages that are counted by rank.
    const ids = await this.#redis.ask('runs', listIds, { queue: queueOf(job), lists, limit });
    const listing = new Listing(limit);
    for await (const run of this.read(job, ids.flat()))
      if (states.includes(run.state)) listing.add(run);
    return listing.runs();
  }

  /** Leaves out those that are gone, or cannot be read. */
  async *read(job: string, ids: readonly string[]): AsyncGenerator<Run> {
    for (let done = 0; done < ids.length; ) {
      const page = await this.#redis.ask('runs', readRuns, {
        queue: queueOf(job),
        ids: ids.slice(done, done + PAGE_RUNS),
        mostBytes: PAGE_BYTES,
      });
      for (const stored of page) {
        const id = ids[done++] as string;
        const run = stored && readable(job, id, stored);
        if (run) yield run;
      }
    }
  }

  /** Brings the lists of each result up to date with what an earlier loopd has completed. */
  async fileResults(job: string): Promise<void> {
    for (let from: number | null = 0; from !== null; )
      from = await this.#redis.ask('runs', fileResults, { queue: queueOf(job), from });
  }
}

function readable(job: string, id: string, stored: StoredRun): Run | undefined {
  try {
    return currentRun(job, id, stored);
  } catch {
    return undefined;
  }
}
