import type { Run } from './run.js';

/**
 * How many of a job's runs have failed since its last success. It is `null` while all is well, and 0
 * for a job that is in trouble with no failed run to show for it.
 */
export type Streak = number | null;

/** Redis does the same for its own runs, in scripts/streak-lua.ts. */
export function streakAfter({ state }: Run, before: Streak): Streak {
  if (state === 'failed') return (before ?? 0) + 1;
  return state === 'succeeded' ? null : before;
}
