// A run as Redis keeps it, which is as a job of BullMQ. Its data is the run as of its last change by
// a daemon. Its state while it waits is told by the list that it is in.

import { messageOf } from '../../../base/errors.js';
import { upgraded } from '../../runs/earlier-runs.js';
import type { Retention } from '../../runs/history.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { hasEnded, type Run } from '../../runs/run.js';
import { movedTo } from '../../runs/run-steps.js';
import type { StoredRun } from '../scripts/reading.js';

/** What is known of a scheduler's slot before it is a run. */
export interface Slot {
  readonly type: string;
  readonly catchUp: boolean;
}

export interface RunData {
  /** Absent in a slot until that is taken. */
  readonly run?: Run | undefined;
  readonly slot?: Slot | undefined;
  /** The run has ended on a daemon that could not count it, nor post what follows from it. */
  readonly uncounted?: boolean | undefined;
}

const FORMAT = 1;

export function encodeData({ slot, run, uncounted }: RunData): string {
  return JSON.stringify({ format: FORMAT, slot, run, uncounted });
}

/** Throws if it is damaged, or was written by a later loopd. */
export function decodeData(text: string): RunData {
  let data: (RunData & { format?: unknown }) | null;
  try {
    data = JSON.parse(text);
  } catch (cause) {
    throw new Error(`its record is damaged: ${messageOf(cause)}`, { cause });
  }
  if (data?.format === FORMAT && (data.run?.event || data.slot)) return data;
  throw new Error(`its record is not of format ${FORMAT}. It may be for a later loopd`);
}

/** An earlier loopd has BullMQ retry and prune by these. They are part of a scheduler's key too. */
export function runOptions(job: JobSettings | undefined, { keep, keepFailed, maxAge }: Retention) {
  const age = Math.ceil(maxAge / 1000);
  return {
    attempts: job?.retry.attempts ?? 1,
    backoff: { type: 'capped' },
    removeOnComplete: { count: keep, age },
    removeOnFail: { count: keepFailed, age },
    stackTraceLimit: 0,
  };
}

/** A slot's id is `repeat:SCHEDULER:TIME`. */
export function parseSlotId(id: string): { scheduler: string; time: number } {
  const [, scheduler = '', time] = id.split(':');
  return { scheduler, time: Number(time) };
}

export function lastSavedRun(job: string, id: string, { run, slot }: RunData): Run {
  if (run) return upgraded(run);
  const { time } = parseSlotId(id);
  const event = { type: slot?.type ?? 'cron', time };
  return { id, job, state: 'delayed', at: time, event, events: 1, attempt: 0, failures: 0 };
}

/** Throws as `decodeData` does. */
export function currentRun(job: string, id: string, stored: StoredRun): Run {
  const [data, place, , failedReason, finishedOn] = stored;
  const run = lastSavedRun(job, id, decodeData(data));
  // An earlier loopd saves a result before it releases the run, and leaves a cancelled one to wait.
  if (place === 'active')
    return movedTo(run, run.state === 'running' || hasEnded(run) ? 'running' : 'queued', run.at);
  if (hasEnded(run)) return run;
  if (place === 'delayed') return { ...run, state: 'delayed' };
  if (place === 'wait') return movedTo(run, 'queued', run.at);
  return {
    ...run,
    state: place === 'failed' ? 'failed' : 'succeeded',
    reason: failedReason ?? undefined,
    at: Number(finishedOn ?? run.at),
  };
}
