// How the engine is told which runs are meant. It narrows its reading by job, state and time, and
// leaves the last word to `matches`, which may know of things that it does not.

import type { Run, RunState } from './run.js';

export interface RunSelection {
  readonly jobs: readonly string[];
  readonly states: readonly RunState[];
  readonly since?: number | undefined;
  readonly until?: number | undefined;
  matches(run: Run): boolean;
}

/** Only runs that have ended are kept by the time that a listing gives them, so this is for those. */
export interface ScanRange extends Pick<RunSelection, 'since' | 'until'> {
  readonly isLatestFirst?: boolean;
}

export interface Scannable {
  /**
   * Gives every run that stays in the state and the range throughout, in bounded memory, while other
   * work goes on. It may give others too, and may give one twice.
   */
  scan(job: string, state: RunState, range: ScanRange): AsyncIterable<Run>;
}

export type RunName = Pick<Run, 'job' | 'id'>;

/** A run is `ending` if it is running, and has been told to end. */
export type ChangeOutcome = 'changed' | 'ending' | 'unwanted' | 'absent';

export type BulkVerb = 'retry' | 'cancel' | 'purge';

export interface PageChange {
  readonly verb: BulkVerb;
  /** Is asked in the very step that changes the run. */
  isWanted(run: Run): boolean;
  /** Whether such a run would go through Redis if it were new. */
  isShared(run: Run): boolean;
}

export interface BulkQueue extends Scannable {
  /** Changes the runs in their order, and gives the outcome of each. */
  change(page: readonly RunName[], how: PageChange): Promise<PromiseSettledResult<ChangeOutcome>[]>;
}
