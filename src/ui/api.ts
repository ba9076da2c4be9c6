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
  readonly runs: readonly ListedOnPage[];
  readonly hasOlder: boolean;
}

/** As it stands in the page's address. */
export type RunFilter = {
  readonly [field in 'state' | 'key' | 'since' | 'until']?: string | undefined;
};

/** It has no payload and no output. */
export interface ListedOnPage extends Run {
  /** The start of its payload, or of a follow-up's summary. */
  readonly brief: string | undefined;
}

export interface KeyData {
  readonly isDurable: boolean;
  /** As text. It is `null` on a read-only page. */
  readonly state: string | null | undefined;
  /** The first of those that have not ended, and how many wait in all. */
  readonly runs: readonly ListedOnPage[];
  readonly waiting: number;
}

export interface RunData {
  readonly run: Run;
  /** The payload of `run` is cut short if it is long. */
  readonly payloadLength: number;
  /** Those of a batch, or the first of them. */
  readonly paths: readonly string[];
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
