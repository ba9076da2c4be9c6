// What the page's server tells the page. It is not public: the two are always of one version.

import type { AttemptOutline } from '../control/protocol/report-types.js';
import type { Run } from '../control/protocol/trigger-event.js';
import type { FleetDaemon, JobDetails, JobOutline, JobStatus } from '../daemon/index.js';

export const JOBS_PER_PAGE = 50;
export const RUNS_PER_PAGE = 25;

/** Every answer has the daemon's time in this header, since a browser's clock may be off. */
export const TIME_HEADER = 'x-loopd-time';

/** The worst first. The search knows a job by these words too. */
export const TROUBLE_LABELS = {
  reload: 'Reload refused',
  redis: 'Redis',
  daemon: 'Silent daemon',
  failing: 'Failing',
  overdue: 'Overdue',
  watch: 'Not armed',
  removed: 'Removed',
  paused: 'Paused',
};

export interface Trouble {
  readonly kind: keyof typeof TROUBLE_LABELS;
  readonly job?: string | undefined;
  readonly run?: string | undefined;
  readonly text: string;
}

export interface JobSummary {
  readonly status: JobStatus;
  /** In words. */
  readonly triggers: readonly string[];
  readonly troubleKinds: readonly Trouble['kind'][];
}

export interface OutlinedJob extends JobSummary {
  readonly outline: JobOutline;
}

/** One page of the jobs that a search finds. */
export interface JobPage<Job = unknown> {
  readonly jobs: readonly Job[];
  readonly page: number;
  readonly matching: number;
  readonly total: number;
}

export interface OverviewData extends JobPage<OutlinedJob> {
  /** The durable classes that the search finds. They are not among `jobs`. */
  readonly classes: readonly JobSummary[];
  readonly totalClasses: number;
  /** The config's file or, for a looper in a program, its state folder. */
  readonly config: string;
  readonly isEmbedded: boolean;
  readonly isStopping: boolean;
  readonly troubles: readonly Trouble[];
  readonly moreTroubles: number;
  readonly isRedisAway: boolean;
  readonly startedAt: number;
}

export interface TimeRange {
  readonly from: number;
  readonly to: number;
}

/** One job's part of the timeline. */
export interface Track extends Pick<JobOutline, 'job' | 'times'> {
  /** Every attempt. A run that ended without one has no `startedAt`. */
  readonly bars: readonly AttemptOutline[];
  /** Outside this range, there are more runs or times than these. */
  readonly drawn: TimeRange;
}

export interface TimelineData extends JobPage<Track>, TimeRange {
  readonly troubles: readonly Trouble[];
}

export interface JobData extends JobDetails, OutlinedJob {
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
  /** Then nothing is known of the others. */
  readonly isRedisAway: boolean;
  readonly troubles: readonly Trouble[];
}

/** It is sent each second, so that a page can tell a quiet daemon from a frozen one, or a frozen server. */
export interface Pulse {
  readonly type: 'pulse';
  readonly time: number;
  readonly isStopping: boolean;
  /** Present while the daemon does not answer. */
  readonly silentSince?: number | undefined;
}

/** A line of the stream that keeps a page up to date. */
export type LiveMessage =
  | Pulse
  | { readonly type: 'up'; readonly isReadOnly: boolean; readonly hasFleet: boolean }
  | { readonly type: 'down'; readonly reason: string }
  | { readonly type: 'changed' };
