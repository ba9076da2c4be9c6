import { codeOf, LoopdError } from '../base/errors.js';
import type { HistoryQuery, KeyReport } from '../control/protocol/protocol.js';
import type { RunSelector } from '../control/protocol/selector-types.js';
import type { ListedRun, Run } from '../control/protocol/trigger-event.js';
import type { Client } from '../daemon/client/client.js';
import { type Whereabouts, whereaboutsOf } from '../daemon/client/find-daemon.js';
import { isBeyondHistory, portable } from '../daemon/client/selecting.js';
import type { CommonOptions } from './common-options.js';
import type { HistoryOnDisk } from './history-on-disk.js';
import { withClient } from './with-client.js';

export interface FoundRuns {
  readonly found: ListedRun[] | Run;
  readonly isRedisAway?: boolean;
  /** Present if no daemon is running. */
  readonly onDisk?: HistoryOnDisk<ListedRun[] | Run>;
}

/** Each further try is for a daemon that started while its state folder was being read. */
const MAX_TRIES = 10;

/** From the daemon, or else from its state folder. Rejects with NOT_FOUND for an unknown job or run. */
export function findRuns(
  options: CommonOptions,
  { run, ...query }: HistoryQuery & { readonly run: string | undefined },
): Promise<FoundRuns> {
  return askOrRead<FoundRuns>(
    options,
    async (client) => {
      if (run !== undefined) return { found: await client.show(run) };
      const found = await client.history(query);
      const { limit: _, ...selector } = query;
      // Any other listing is whole, or else has failed.
      const mayHaveGap = !isBeyondHistory(selector);
      return { found, isRedisAway: mayHaveGap && (await client.status()).redis === 'away' };
    },
    async ({ historyOnDisk }, where) => {
      const onDisk = await historyOnDisk(where, { ...query, ...portable(query), run });
      return onDisk && { found: onDisk.found, onDisk };
    },
  );
}

export function countRuns(options: CommonOptions, selector: RunSelector) {
  return askOrRead<{ count: number; onDisk?: HistoryOnDisk<number> }>(
    options,
    async (client) => ({ count: await client.count(selector) }),
    async ({ countOnDisk }, where) => {
      const onDisk = await countOnDisk(where, portable(selector));
      return onDisk && { count: onDisk.found, onDisk };
    },
  );
}

/** `findRuns` for one key. It gives the state folder if that is where it was read. */
export function findKey(
  options: CommonOptions,
  query: { job: string; key: string; limit: number },
) {
  return askOrRead<{ found: KeyReport<unknown>; stateDir?: string }>(
    options,
    async (client) => ({
      found: await client.inspect(query.job, query.key, { limit: query.limit }),
    }),
    ({ keyOnDisk }, where) => keyOnDisk(where, query),
  );
}

async function askOrRead<T>(
  options: CommonOptions,
  ask: (client: Client) => Promise<T>,
  read: (disk: typeof import('./history-on-disk.js'), where: Whereabouts) => Promise<T | undefined>,
): Promise<T> {
  const where = whereaboutsOf(options);
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    try {
      return await withClient(options, ask);
    } catch (error) {
      if (codeOf(error) !== 'NOT_RUNNING' && codeOf(error) !== 'BAD_CONFIG') throw error;
    }
    const found = await read(await import('./history-on-disk.js'), where);
    if (found) return found;
  }
  throw new LoopdError('NOT_RUNNING', 'A daemon is at work, and does not answer yet. Try again');
}
