// The history, read from a store that no daemon has open.

import { Database } from '../store/database.js';
import { JobState } from '../store/job-state.js';
import type { ListedRun } from './listing.js';
import type { Run } from './run.js';
import type { RunSelection } from './run-selection.js';
import { RunTable } from './run-table.js';
import { countSelected, listSelected } from './selected-runs.js';
import { readKey, type StoredKey } from './stored-key.js';
import { TableScan } from './table-scan.js';

export type StoredQuery =
  | { readonly run: string }
  | { readonly job: string; readonly key: string; readonly limit: number }
  /** With no limit, the runs are counted. */
  | {
      readonly job: string | undefined;
      readonly matcher: Omit<RunSelection, 'jobs'>;
      readonly limit?: number | undefined;
    };

export interface StoredHistory {
  /** Every job that has had a run. */
  readonly jobNames: readonly string[];
  /** It has been used with Redis. */
  readonly wasInFleet: boolean;
  readonly found: ListedRun[] | Run | StoredKey | number | undefined;
}

export async function readStoredHistory(store: string, query: StoredQuery): Promise<StoredHistory> {
  const database = new Database(store, { readOnly: true });
  try {
    const runs = new RunTable(database);
    const jobNames = runs.jobNames();
    const about = {
      jobNames,
      wasInFleet: new JobState(database, '').get('daemon', '') !== undefined,
    };
    if ('run' in query) return { ...about, found: runs.get(query.run) };
    // A store of format 1 has no keys, nor their table.
    if ('key' in query && !database.table('keys'))
      return { ...about, found: { state: undefined, runs: [], waiting: [] } };
    if ('key' in query)
      return { ...about, found: readKey(runs, query.job, query.key, query.limit) };
    const { job, matcher, limit } = query;
    const jobs = jobNames.filter((each) => job === undefined || each === job);
    const [queues, selection] = [[new TableScan(runs)], { ...matcher, jobs }];
    if (limit === undefined) return { ...about, found: await countSelected(queues, selection) };
    return { ...about, found: await listSelected(queues, selection, { limit }) };
  } finally {
    await database.close();
  }
}
