// What the page's server tells the page. It is not public: the two are always of one version.

import type { Run } from '../control/protocol/trigger-event.js';
import type { FleetDaemon, JobDetails, JobOutline, JobStatus } from '../daemon/index.js';

export const JOBS_PER_PAGE = 50;
export const RUNS_PER_PAGE = 25;

export interface Trouble {
  readonly kind: 'failing' | 'overdue' | 'paused' | 'watch' | 'removed' | 'redis' | 'reload';
  readonly job?: string | undefined;
  readonly run?: string | undefined;
  readonly text: string;
}

export interface JobSummary {
  readonly status: JobStatus;
  /** In words. */
  readonly triggers: readonly string[];
  readonly outline: JobOutline;
}

/** One page of the jobs that a search finds. */
export interface JobPage {
  readonly jobs: readonly JobSummary[];
  readonly page: number;
  readonly matching: number;
  readonly total: number;
  /** The config's file. */
  readonly config: string;
}

export interface OverviewData extends JobPage {
  readonly troubles: readonly Trouble[];
  readonly moreTroubles: number;
  readonly startedAt: number;
}

export interface TimelineData extends JobPage {
  readonly from: number;
  readonly to: number;
}

export interface JobData extends JobDetails, JobSummary {
  readonly troubles: readonly Trouble[];
  readonly runs: readonly Run[];
  readonly hasOlder: boolean;
}

export interface RunData {
  readonly run: Run;
  /** The payload of `run` is cut short if it is long. */
  readonly payloadLength: number;
  /** Its job's, unless that has left the config. */
  readonly status: JobStatus | undefined;
  readonly isHandler: boolean;
  readonly troubles: readonly Trouble[];
  readonly followed: { readonly job: string; readonly run: string } | undefined;
}

export interface DaemonsData {
  readonly daemons: readonly FleetDaemon[];
  readonly troubles: readonly Trouble[];
}

/** A line of the stream that keeps a page up to date. */
export type LiveMessage =
  | { readonly type: 'up'; readonly isReadOnly: boolean; readonly hasFleet: boolean }
  | { readonly type: 'down'; readonly reason: string }
  | { readonly type: 'changed' };
