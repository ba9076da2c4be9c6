import type { Changes } from '../../daemon/jobs/changes.js';
import type { Supervisor } from '../../daemon/os/supervisor.js';
import type { FleetStatus } from '../../engine/redis/fleet-status.js';
import type { RunState } from '../../engine/runs/run.js';
import type { RunPosition } from '../../engine/runs/run-order.js';
import type { SubscribeOptions } from './notices.js';
import type { JobOutline, JobStatus, OutlineQuery } from './report-types.js';
import type { ListedRun, Run } from './trigger-event.js';

export interface JobDetails {
  readonly status: JobStatus;
  /** In a fleet, as in the daemon's status. */
  readonly redis?: FleetStatus['redis'] | undefined;
  readonly redisProblem?: string | undefined;
  /**
   * Its resolved config, with secrets masked. It is for people to read, and its form may change. It is
   * absent if the job has left the config.
   */
  readonly config?: Readonly<Record<string, unknown>> | undefined;
}

export interface DaemonStatus extends Partial<FleetStatus> {
  readonly pid: number;
  readonly config: string;
  readonly stateDir: string;
  readonly logFile: string;
  readonly startedAt: number;
  readonly stopping: boolean;
  /** Bytes of JavaScript heap in use. */
  readonly heapUsed: number;
  /** Why the last reload was refused, until one succeeds. */
  readonly reloadError?: string | undefined;
  /** It is `null` if the daemon has none. */
  readonly supervisor?: Supervisor | null;
  readonly jobs: readonly JobStatus[];
}

export interface PostOptions {
  readonly payload?: string | undefined;
  /** The file that the run is for. A `Client` resolves it from the current folder. */
  readonly path?: string | undefined;
  /** Milliseconds. */
  readonly delay?: number | undefined;
  /** A date, or milliseconds since the epoch. */
  readonly at?: Date | number | undefined;
}

export interface HistoryQuery {
  readonly job?: string | undefined;
  readonly state?: RunState | undefined;
  /** Default 20; at most 10,000. */
  readonly limit?: number | undefined;
  /** For the next page: the last run of this one. */
  readonly before?: Run | RunPosition | undefined;
}

/** Each request of the control socket: its fields, and its result. */
export interface Requests {
  status: [object, DaemonStatus];
  post: [{ job: string } & PostOptions, Run];
  show: [{ run: string }, Run];
  wait: [{ run: string }, Run];
  history: [HistoryQuery, ListedRun[]];
  job: [{ job: string }, JobDetails];
  outline: [OutlineQuery, JobOutline[]];
  /** It is answered by notices, for as long as the connection lasts. */
  subscribe: [SubscribeOptions, never];
  retry: [{ run: string }, Run];
  cancel: [{ run: string }, Run];
  pause: [{ job: string }, unknown];
  resume: [{ job: string }, unknown];
  reload: [object, Changes];
  /** `exits` is false for a daemon inside a program that goes on. */
  stop: [object, { pid: number; exits: boolean }];
}
