// The history, read from a store that no daemon has open.

import { Database } from '../store/database.js';
import type { ListedRun } from './listing.js';
import type { Run, RunState } from './run.js';
import { RunTable } from './run-table.js';

export type StoredQuery =
  | { readonly run: string }
  | {
      readonly job: string | undefined;
      readonly states: readonly RunState[];
      readonly limit: number;
    };

export interface StoredHistory {
  /** Every job that has had a run. */
  readonly jobNames: readonly string[];
  readonly found: ListedRun[] | Run | undefined;
}

export async function readStoredHistory(store: string, query: StoredQuery): Promise<StoredHistory> {
  const database = new Database(store, { readOnly: true });
  try {
    const runs = new RunTable(database);
    const jobNames = runs.jobNames();
    if ('run' in query) return { jobNames, found: runs.get(query.run) };
    const { job, states, limit } = query;
    const jobs = jobNames.filter((each) => job === undefined || each === job);
    return { jobNames, found: await runs.listing({ jobs, states, limit }) };
  } finally {
    await database.close();
  }
}
