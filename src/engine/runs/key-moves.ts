// What a move of keys to Redis has in common with the check that asks for one.

import type { Run } from './run.js';
import type { RunTable } from './run-table.js';

/** The kind of the mark that is on disk from the start of a move to its end. */
export const MOVE_MARK = 'move';

export type IsShared = (run: Run) => boolean;

/** Of a plain job, which of its runs go through Redis. A durable job has none. */
export type FindSharing = (job: string) => IsShared | undefined;

/** A plain job's key moves only if all its runs can. */
export function areAllShared(runs: RunTable, ids: readonly string[], isShared: IsShared): boolean {
  return ids.every((id) => isShared(runs.get(id) as Run));
}
