import { codeOf, LoopdError } from '../base/errors.js';
import type { HistoryQuery } from '../control/protocol/protocol.js';
import type { ListedRun, Run } from '../control/protocol/trigger-event.js';
import { findConfig } from '../daemon/settings/find-config.js';
import type { CommonOptions } from './common-options.js';
import type { HistoryOnDisk } from './history-on-disk.js';
import { withClient } from './with-client.js';

export interface FoundRuns {
  readonly found: ListedRun[] | Run;
  readonly isRedisAway?: boolean;
  /** Present if no daemon is running. */
  readonly onDisk?: HistoryOnDisk;
}

/** Each further try is for a daemon that started while its state folder was being read. */
const MAX_TRIES = 10;

/** From the daemon, or else from its state folder. Rejects with NOT_FOUND for an unknown job or run. */
export async function findRuns(
  options: CommonOptions,
  { run, ...query }: HistoryQuery & { readonly run: string | undefined },
): Promise<FoundRuns> {
  const file = findConfig(options.config);
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    try {
      return await withClient<FoundRuns>(options, async (client) => {
        if (run !== undefined) return { found: await client.show(run) };
        const found = await client.history(query);
        return { found, isRedisAway: (await client.status()).redis === 'away' };
      });
    } catch (error) {
      if (codeOf(error) !== 'NOT_RUNNING' && codeOf(error) !== 'BAD_CONFIG') throw error;
    }
    const { historyOnDisk } = await import('./history-on-disk.js');
    const onDisk = await historyOnDisk(file, { ...query, run });
    if (onDisk) return { found: onDisk.found, onDisk };
  }
  throw new LoopdError('NOT_RUNNING', 'A daemon is at work, and does not answer yet. Try again');
}
