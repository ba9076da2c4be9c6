import { codeOf } from '../../../base/errors.js';
import { hasEnded, type Run, type RunState } from '../../runs/run.js';
import { wrongState } from '../../runs/run-queue.js';
import type {
  BulkQueue,
  ChangeOutcome,
  PageChange,
  RunName,
  ScanRange,
} from '../../runs/run-selection.js';
import { shareThread } from '../../time/share-thread.js';
import { GatheredCalls } from '../connection/gathered-calls.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { SeenRun } from '../scripts/operating.js';
import { queueOf } from '../scripts/script.js';
import { type Cursor, purgeRuns, scanIds } from '../scripts/selecting.js';
import type { Condition, RunChanges } from './run-changes.js';
import { type FoundRun, LISTS, type RunKey, type RunReader } from './run-reader.js';

const PAGE_IDS = 500;

/** Goes through many runs in Redis, and changes them. It rejects if Redis is away. */
export class RedisBulkQueue implements BulkQueue {
  readonly #redis: RedisConnection;
  readonly #reader: RunReader;
  readonly #changes: RunChanges;
  readonly #purges: GatheredCalls<SeenRun, 'purged' | 'changed'>;

  constructor(redis: RedisConnection, reader: RunReader, changes: RunChanges) {
    this.#redis = redis;
    this.#reader = reader;
    this.#changes = changes;
    this.#purges = new GatheredCalls((runs) => redis.ask('runs', purgeRuns, runs));
  }

  async *scan(job: string, state: RunState, range: ScanRange): AsyncGenerator<Run> {
    const { since = '-inf', until = '+inf', isLatestFirst = false } = range;
    const queue = queueOf(job);
    const bounds = { queue, most: PAGE_IDS, since: `${since}`, until: `${until}`, isLatestFirst };
    if (hasEnded({ state }) && state !== 'failed') await this.#reader.fileResults(job);
    for (const list of LISTS[state] ?? []) {
      let after: Cursor | undefined;
      do {
        const [ids, next] = await this.#redis.ask('runs', scanIds, { ...bounds, list, after });
        const keys = (isLatestFirst ? ids.reverse() : ids).map((id): RunKey => [queue, id]);
        for await (const { run } of this.#reader.read(keys)) {
          yield run;
          await shareThread();
        }
        after = next ?? undefined;
      } while (after);
    }
  }

  async change(page: readonly RunName[], how: PageChange) {
    const found = new Map<string, FoundRun>();
    for await (const each of this.#reader.read(page.map(({ job, id }) => [queueOf(job), id])))
      found.set(each.run.id, each);
    return Promise.allSettled(page.map(({ id }) => this.#changeOne(found.get(id), how)));
  }

  async #changeOne(found: FoundRun | undefined, how: PageChange): Promise<ChangeOutcome> {
    if (!found) return 'absent';
    const { verb, isWanted } = how;
    try {
      const run = await (verb === 'purge'
        ? this.#purge(found.run, { found, isWanted })
        : this.#changes[verb](found.run, { found, isWanted }));
      return verb === 'cancel' && !hasEnded(run) ? 'ending' : 'changed';
    } catch (error) {
      if (codeOf(error) === 'NOT_FOUND') return 'absent';
      if (codeOf(error) === 'WRONG_STATE') return 'unwanted';
      throw error;
    }
  }

  #purge(name: RunName, condition: Condition): Promise<Run> {
    return this.#changes.change(name, condition, async ({ run }, seen) => {
      // One that has ended waits in the queue until a daemon has counted it, and posted its follow-ups.
      if (seen.place !== 'completed' && seen.place !== 'failed') throw wrongState(run, 'purge');
      return (await this.#purges.add(seen, '')) === 'purged' ? run : undefined;
    });
  }
}
