import type { Logger } from 'pino';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Attempt as EngineAttempt, Performer } from '../../engine/runs/performer.js';
import type { Outcome } from '../../engine/runs/run.js';
import type { OutputSink } from '../output/attempt-output.js';

/** What an action is told of its run. */
export interface JobEvent extends TriggerEvent {
  readonly job: string;
  /** For a run that has one. */
  readonly key?: string | undefined;
  /** The same for every attempt. */
  readonly runId: string;
  /** From 1. */
  readonly attempt: number;
  readonly dir?: string | undefined;
  readonly name?: string | undefined;
  /** Every path of the run. There are several for a batch. */
  readonly paths: readonly string[];
  /** Every event of the run, oldest first. The other fields describe the last. */
  readonly events: readonly TriggerEvent[];
}

export interface Attempt
  extends Pick<EngineAttempt, 'run' | 'earlyEnd' | 'timeout' | 'startTimeout'> {
  readonly event: JobEvent;
  /** Makes a logger for the run's lines. */
  newLog(): Logger;
  onProcess(pid: number): void;
  /** Only the daemon's user can enter it. */
  readonly privateFolder: string;
  /** Call it at the first byte of output. @param most The job's `maxOutput`. */
  openOutput(most: number): OutputSink;
}

/** A performer that takes the daemon's kind of attempt. */
export interface Action extends Omit<Performer, 'perform'> {
  perform(attempt: Attempt): Promise<Outcome>;
  /** A reload awaits this before it asks `hasChanged`, so that it can find out what it has loaded. */
  survey?(): Promise<void>;
  /** Whether its code on disk is no longer what it runs. If so, a reload loads the action again. */
  hasChanged?(): boolean;
}
