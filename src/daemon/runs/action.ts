import { basename, dirname } from 'node:path';
import type { Logger } from 'pino';
import { extended } from '../../base/extended.js';
import type { EarlyEnd } from '../../engine/runs/early-end.js';
import type { JobSettings } from '../../engine/runs/job-settings.js';
import { type Outcome, PAYLOAD_CUT, type Run, type TriggerEvent } from '../../engine/runs/run.js';

/** What a handler's method is called with. */
export interface JobEvent extends TriggerEvent {
  readonly job: string;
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

export interface Attempt {
  readonly event: JobEvent;
  /** Makes a logger for the run's lines. */
  newLog(): Logger;
  /** The action still resolves only when it is really over. */
  readonly earlyEnd: EarlyEnd;
  /** The job's, in milliseconds. */
  readonly timeout: number | undefined;
  /** An action that `waitsToStart` calls this when the work itself begins. */
  startTimeout(): void;
  onProcess(pid: number): void;
}

export interface Action {
  /** They can outlive a crash, so each attempt is recorded before it starts. */
  readonly startsProcesses?: true;
  /** An attempt may wait for its turn inside the action, and its timeout does not count that. */
  readonly waitsToStart?: true;
  /** Hears the settings of its job, at first and whenever the job changes. */
  configure?(job: JobSettings): void;
  perform(attempt: Attempt): Promise<Outcome>;
  /** Called when no attempt is running. */
  close(): Promise<void>;
}

/** Throws rather than let an action take part of a payload for the whole. */
export function jobEvent(
  { job, id, attempt, event }: Run,
  events: readonly TriggerEvent[],
): JobEvent {
  const last = events.at(-1) ?? event;
  if (last.payloadCut) throw new Error(PAYLOAD_CUT);
  const { path } = last;
  const placed =
    path === undefined ? last : extended(last, { dir: dirname(path), name: basename(path) });
  const paths = [...new Set(events.flatMap((each) => each.path ?? []))];
  return extended(placed, { job, runId: id, attempt, paths, events });
}
