// A run as Redis keeps it, which is as a job of BullMQ. Its data is the run as of its last change by
// a daemon. Its state while it waits is told by the list that it is in.

import { hostname } from 'node:os';
import { messageOf } from '../../../base/errors.js';
import { upgraded } from '../../runs/earlier-runs.js';
import type { Retention } from '../../runs/history.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { hasEnded, type Run } from '../../runs/run.js';
import { movedTo, started } from '../../runs/run-steps.js';
import type { LanedFacts, Place, StoredRun } from '../scripts/reading.js';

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
  /** The run has a key or rules, and so is not for an earlier loopd. */
  readonly isLaned?: boolean | undefined;
}

const [PLAIN_FORMAT, LANED_FORMAT] = [1, 2];

/** What a run that starts here says of its machine. */
export const HOST = hostname();

/** How long a run that cannot be read is left alone. */
export const UNREADABLE_RECHECK_MS = 60_000;

export function encodeData({ slot, run, uncounted, isLaned }: RunData): string {
  return JSON.stringify({ format: isLaned ? LANED_FORMAT : PLAIN_FORMAT, slot, run, uncounted });
}

/** Throws if it is damaged, or was written by a later loopd. */
export function decodeData(text: string): RunData {
  let data: (RunData & { format?: unknown }) | null;
  try {
    data = JSON.parse(text);
  } catch (cause) {
    throw new Error(`its record is damaged: ${messageOf(cause)}`, { cause });
  }
  if (data?.format === PLAIN_FORMAT && (data.run?.event || data.slot)) return data;
  if (data?.format === LANED_FORMAT && data.run?.event)
    return Object.assign(data, { isLaned: true });
  throw new Error('its record is not of format 1 or 2. It may be for a later loopd');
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
  // An event that is posted again in the place of one that failed has that one's id.
  if (run) return upgraded(run.id === id ? run : { ...run, id });
  const { time } = parseSlotId(id);
  const event = { type: slot?.type ?? 'cron', time };
  return { id, job, state: 'delayed', at: time, event, events: 1, attempt: 0, failures: 0 };
}

/** Throws as `decodeData` does. */
export function currentRun(job: string, id: string, stored: StoredRun): Run {
  const [data, place, slotOptions, failedReason, finishedOn, facts] = stored;
  const run = lastSavedRun(job, id, decodeData(data));
  if (facts) return lanedRun(run, place, facts, failedReason, Number(finishedOn));
  // An earlier loopd saves a result before it releases the run, and leaves a cancelled one to wait.
  if (place === 'active')
    return movedTo(run, run.state === 'running' || hasEnded(run) ? 'running' : 'queued', run.at);
  if (hasEnded(run)) return run;
  if (place === 'delayed') {
    const every = slotOptions && run.attempt === 0 && JSON.parse(slotOptions).repeat?.every;
    return { ...run, state: 'delayed', ...(every && { every }) };
  }
  if (place === 'wait') return movedTo(run, 'queued', run.at);
  return {
    ...run,
    state: place === 'failed' ? 'failed' : 'succeeded',
    reason: failedReason ?? undefined,
    at: Number(finishedOn ?? run.at),
  };
}

export function readableRun(job: string, id: string, stored: StoredRun): Run | undefined {
  try {
    return currentRun(job, id, stored);
  } catch {
    return undefined;
  }
}

function lanedRun(
  saved: Run,
  place: Place,
  [time, verdict, events, tries, turns, takenAt, host, lastEvent]: LanedFacts,
  reason: string | null,
  endedAt: number,
): Run {
  const run = {
    ...saved,
    attempt: saved.attempt + Number(tries),
    ...(lastEvent && { events: Number(events), event: (decodeData(lastEvent).run as Run).event }),
  };
  const at = Number(time);
  if (verdict) return { ...movedTo(run, verdict, endedAt), reason: reason ?? undefined };
  if (place === 'active') {
    const isRunning = run.state === 'running' || hasEnded(run);
    // The start of a turn is not in its data.
    const running = turns && !isRunning ? started(run, Number(takenAt)) : run;
    if (turns) return { ...running, host: host ?? undefined };
    return movedTo(run, isRunning ? 'running' : 'queued', run.at);
  }
  if (hasEnded(run)) return run;
  if (place === 'delayed') return { ...run, state: 'delayed', at };
  if (place === 'gathering') return movedTo(run, 'gathering', run.at);
  const queued = movedTo(run, 'queued', at);
  const lack = `${run.job} has no method ${run.event.method}`;
  return place === 'parked' ? { ...queued, parked: true, reason: lack } : queued;
}
