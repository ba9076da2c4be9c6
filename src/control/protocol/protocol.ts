import type { FleetStatus } from '../../engine/redis/fleet-status.js';
import type { Addressed, KeyChange, Post, Reply } from '../../engine/runs/key-changes.js';
import type { RunState } from '../../engine/runs/run.js';
import type { RunPosition } from '../../engine/runs/run-order.js';
import type { SubscribeOptions } from './notices.js';
import type { OutputPage, OutputQuery } from './output-types.js';
import type { BackfilledSlot, JobOutline, JobStatus, OutlineQuery } from './report-types.js';
import type { BulkRequest, BulkResult, RunSelector } from './selector-types.js';
import type { ListedRun, Run, TriggerEvent } from './trigger-event.js';

/** The names of the jobs that a reload has touched. */
export interface Changes {
  readonly added: string[];
  readonly changed: string[];
  readonly removed: string[];
}

/** What started a daemon, and would start it again. */
export interface Supervisor {
  readonly name: string;
  /** The command that has it restart the daemon. */
  readonly restart: string;
}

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

/** Why a daemon has no Linux addon, and what that means for the jobs that it has. */
export interface MissingAddon {
  readonly why: string;
  readonly costs: readonly string[];
}

export interface DaemonStatus extends Partial<FleetStatus> {
  readonly pid: number;
  /** That of the loopd that it runs. One before 0.8 does not give this, or `build`. */
  readonly version?: string | undefined;
  /** A digest of that loopd's code. */
  readonly build?: string | undefined;
  /** Says what to do, while the loopd on disk is not the one that it runs. */
  readonly restartNeeded?: string | undefined;
  readonly missingAddon?: MissingAddon | undefined;
  /** It is a `DurableLooper` in a program. That has no `config` and no `logFile`, so both are empty. */
  readonly isEmbedded?: true | undefined;
  /** What such a looper does with which Redis, in words. */
  readonly role?: string | undefined;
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
  /** It takes the place of the one that the job's `key` would give. */
  readonly key?: string | undefined;
  /** If the job has had a post with this id and key in the last 30 days, the answer is that post's run. */
  readonly id?: string | undefined;
}

/** Both ends count. Text is read as `at` is, in the job's time zone, and a `to` with no time takes in its day. */
export interface BackfillOptions {
  readonly from: Date | number | string;
  readonly to: Date | number | string;
  /** Only finds the slots. */
  readonly dryRun?: boolean | undefined;
}

/** One key of a job. */
export interface KeyReport<State = string> {
  readonly job: string;
  readonly key: string;
  /** Of a durable handler's instance, if it has had an event. */
  readonly state: State | undefined;
  /** The first of its runs that have not ended, in the order in which they will run. */
  readonly runs: readonly Run[];
  /** How many of its runs are waiting, by method. A plain job's have the empty name. */
  readonly waiting: readonly (readonly [method: string, count: number])[];
}

/** For a key of a durable handler. */
export interface KeyRequest<Change> {
  readonly change: Change;
  /** Earlier changes whose answers have come, so that their ids need not be remembered. */
  readonly forget?: readonly Addressed[] | undefined;
}

export interface HistoryQuery extends RunSelector {
  /** Default 20; at most 10,000. */
  readonly limit?: number | undefined;
  /** For the next page: the last run of this one. */
  readonly before?: Run | RunPosition | undefined;
}

export type HistoryPage = Pick<HistoryQuery, 'limit' | 'before'>;

/** Each request of the control socket: its fields, and its result. */
export interface Requests {
  status: [object, DaemonStatus];
  /** A request has an `id` of its own, so a post's is `postId`. The answer has it too. */
  post: [
    { job: string; postId?: string | undefined } & Omit<PostOptions, 'id'>,
    Run & { postId?: string },
  ];
  output: [OutputQuery, OutputPage];
  backfill: [{ job: string } & BackfillOptions, BackfilledSlot[]];
  inspect: [{ job: string; key: string; limit?: number | undefined }, KeyReport];
  /** `run` is the id of a post's run. With no change, it only forgets. */
  change: [KeyRequest<KeyChange | undefined>, { run?: string | undefined }];
  call: [KeyRequest<Post>, Reply];
  /** The methods for which a key has events waiting. */
  waiting: [{ job: string; key: string }, string[]];
  /** It is answered when no durable handler has an event that is running, or could be. */
  idle: [object, unknown];
  show: [{ run: string }, Run];
  batch: [{ run: string }, TriggerEvent[]];
  wait: [{ run: string }, Run];
  history: [{ job?: string | undefined; state?: RunState | undefined } & HistoryPage, ListedRun[]];
  /** Unlike `history`, it fails if Redis is away. */
  search: [{ selector: RunSelector } & HistoryPage, ListedRun[]];
  count: [{ selector: RunSelector }, number];
  job: [{ job: string }, JobDetails];
  outline: [OutlineQuery, JobOutline[]];
  /** It is answered by notices, for as long as the connection lasts. */
  subscribe: [SubscribeOptions, never];
  retry: [{ run: string }, Run];
  cancel: [{ run: string }, Run];
  /** Notices of their progress come ahead of the answers to these three. */
  retrySelected: [BulkRequest, BulkResult];
  cancelSelected: [BulkRequest, BulkResult];
  purge: [BulkRequest, BulkResult];
  /** From then on, those three stop early on this connection. */
  interrupt: [object, unknown];
  pause: [{ job: string }, unknown];
  resume: [{ job: string }, unknown];
  reload: [object, Changes];
  /** `exits` is false for a daemon inside a program that goes on. */
  stop: [object, { pid: number; exits: boolean }];
}
