import type { Run } from './run.js';
import type { RunTable } from './run-table.js';

export interface StoredKey {
  readonly state: string | undefined;
  /** The first of its runs that have not ended, in the order in which they will run. */
  readonly runs: readonly Run[];
  /** How many of its runs are waiting, by method. */
  readonly waiting: readonly (readonly [method: string, count: number])[];
}

/** Parked runs come last. Runs are left out once their payloads have come to this. */
export const MAX_PAYLOAD_LENGTH = 4 * 2 ** 20;

export function readKey(runs: RunTable, job: string, key: string, limit: number): StoredKey {
  const { head, gathering, waiting } = runs.keys.get(job, key);
  const lane = limit > 0 ? runs.keys.first(job, key, limit, true) : [];
  const found: Run[] = [];
  let length = 0;
  for (const id of [head, ...lane.map((entry) => entry.id), gathering]) {
    if (id === undefined || found.length === limit || length > MAX_PAYLOAD_LENGTH) continue;
    const run = runs.get(id) as Run;
    length += run.event.payload?.length ?? 0;
    found.push(run);
  }
  return { state: runs.keys.stateOf(job, key), runs: found, waiting: structuredClone(waiting) };
}
