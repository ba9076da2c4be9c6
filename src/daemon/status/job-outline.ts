import type { RunState } from '../../engine/runs/run.js';

export interface OutlineQuery {
  /** Up to 100. */
  readonly jobs: readonly string[];
  /** How many runs of each. Default 20; at most 500. */
  readonly limit?: number | undefined;
  /** Leaves out the runs that are still running. */
  readonly ended?: boolean | undefined;
  /** Asks for the times to come up to this one. */
  readonly until?: number | undefined;
}

export interface RunOutline {
  readonly id: string;
  readonly state: RunState;
  readonly at: number;
  readonly startedAt?: number | undefined;
}

/** What it takes to draw a job. */
export interface JobOutline {
  readonly job: string;
  /** Those that are running or have ended, the latest first. */
  readonly runs: readonly RunOutline[];
  /** It has earlier ones too. */
  readonly moreRuns?: boolean;
  /** When its schedules and delayed runs are due. */
  readonly times: readonly number[];
  readonly moreTimes?: boolean;
}
