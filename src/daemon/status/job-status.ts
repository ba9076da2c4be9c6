import type { Obstacle } from '../../engine/runs/obstacle.js';
import type { EndedState, Run } from '../../engine/runs/run.js';
import type { FilesStatus } from '../triggers/watch/files/files-status.js';

export interface JobStatus {
  readonly name: string;
  readonly triggers: readonly string[];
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
  /** The id of its last failed run, if none has succeeded since. */
  readonly failing?: string | undefined;
  /** For a job with `expectEvery`: whether it has gone that long without a success. */
  readonly overdue?: boolean | undefined;
  /** When a schedule or a delayed run is next due. */
  readonly next?: number | undefined;
  /** For a job that watches files. */
  readonly files?: FilesStatus | undefined;
}
