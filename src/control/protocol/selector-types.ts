import type { RunState } from '../../engine/runs/run.js';

/** Which runs are meant. A run must match every field that is given, and none may be empty. */
export interface RunSelector {
  readonly job?: string | undefined;
  /** One, or any of several. */
  readonly state?: RunState | readonly RunState[] | undefined;
  readonly key?: string | undefined;
  /** From this time on. A run's time is that by which the history lists it, such as that of its end. */
  readonly since?: Date | number | undefined;
  /** Before this time. */
  readonly until?: Date | number | undefined;
  /** That of its last attempt. */
  readonly exitCode?: number | undefined;
  /**
   * A glob for the file of its latest event. One with no slash matches the file's name. A `Client`
   * resolves any other from the current folder.
   */
  readonly path?: string | undefined;
}

export interface BulkRequest {
  readonly selector: RunSelector;
  readonly all?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
}

export interface BulkProgress {
  readonly changed: number;
  /** How many runs have been found to change. It grows while the daemon is looking. */
  readonly total: number;
}

export interface BulkResult {
  /** With `dryRun`, how many would be. */
  readonly changed: number;
  /** How many matching runs were left as they are, for each reason that had any. */
  readonly left: {
    /** Only runs that have ended are purged. */
    readonly notEnded?: number;
    /** It is the coming slot of a schedule, or the next occurrence of an event that repeats. */
    readonly scheduled?: number;
    /** Its job has left the config, so nothing could run it. */
    readonly jobRemoved?: number;
    /** Only the start of its payload has been kept. */
    readonly payloadCut?: number;
    /** It stopped matching before its turn came. */
    readonly movedOn?: number;
  };
}
