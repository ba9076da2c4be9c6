// These are public. Beside the code that makes them, a user's compiler would load the types of LMDB too.

import type { Obstacle } from '../../engine/runs/obstacle.js';
import type { EndedState, RunState } from '../../engine/runs/run.js';
import type { Run } from './trigger-event.js';

/** What a job's watches have in hand. */
export interface FilesStatus {
  /** Files that will count as written once they are closed and have been left alone. */
  readonly unfinished: number;
  /** Files that are written, and wait for a companion. It is absent if there are none. */
  readonly awaiting?: number | undefined;
  /** Events that are waiting for room in the queue or on the disk. */
  readonly held: number;
  /** Why a watch is not armed, in whole or in part. */
  readonly problems: readonly string[];
}

export interface JobStatus {
  readonly name: string;
  readonly description?: string | undefined;
  /** It is `false` if its triggers are not armed, and otherwise absent. */
  readonly enabled?: boolean | undefined;
  readonly triggers: readonly string[];
  /** The same, as a person would say them. An earlier daemon does not give this. */
  readonly triggersInWords?: readonly string[] | undefined;
  /** The parts of its triggers and description that came from secret variables, for a page to mask. */
  readonly secretParts?: readonly string[] | undefined;
  readonly paused: boolean;
  /** It is not in the config, and has runs waiting. */
  readonly removed: boolean;
  readonly queued: number;
  readonly delayed: number;
  readonly running: number;
  /** Why its queued runs do not start on this machine, unless that is a pause. */
  readonly waitingFor?: Obstacle | undefined;
  /** How its runs on this machine have ended. */
  readonly totals: Readonly<Record<EndedState, number>>;
  /** In milliseconds. */
  readonly duration?: { readonly mean: number; readonly max: number } | undefined;
  /** The run that ended last. */
  readonly last?: Run | undefined;
  /** On this machine or, for a job with `expectEvery`, on any machine of the fleet. */
  readonly lastSuccessAt?: number | undefined;
  /** The id of its last failed run, if none has succeeded since. That run may have been retried, or be gone. */
  readonly failing?: string | undefined;
  /** For a job with `expectEvery`: whether it has gone that long without a success. */
  readonly overdue?: boolean | undefined;
  /** When a schedule or a delayed run is next due. */
  readonly next?: number | undefined;
  /** For a durable handler's class: the methods that it has. */
  readonly methods?: readonly string[] | undefined;
  /** How many of its queued runs wait for code that has their method. */
  readonly parked?: number | undefined;
  /** For a job that watches files. */
  readonly files?: FilesStatus | undefined;
}

export interface BackfilledSlot {
  /** What its run has as `LOOPD_TIME`. */
  readonly time: number;
  /** The id of that run. It is absent in a dry run. */
  readonly run?: string | undefined;
}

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

/** An attempt that another has followed, or may follow. `id` is its run's, and `at` its end. */
export interface AttemptOutline extends Omit<RunOutline, 'state'> {
  readonly state: RunState | 'interrupted';
}

/** What it takes to draw a job. */
export interface JobOutline {
  readonly job: string;
  /** Those that are running or have ended, the latest first. */
  readonly runs: readonly RunOutline[];
  /** It has earlier ones too. */
  readonly moreRuns?: boolean;
  /** With `until`: those of `runs`, and of the delayed runs that are due soonest. */
  readonly earlierAttempts?: readonly AttemptOutline[];
  /** When its schedules and delayed runs are due. */
  readonly times: readonly number[];
  readonly moreTimes?: boolean;
}
