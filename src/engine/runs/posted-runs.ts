// The runs that a post to a key makes: its first, and each further occurrence of one that repeats.

import { wallNow } from '../../base/clock.js';
import { cronSchedule } from '../time/cron-schedule.js';
import type { Due, Post, Repeat } from './key-changes.js';
import { newRun, type Run, type RunEvent } from './run.js';
import { delayed } from './run-steps.js';

export function postedRun(post: Post, queueTime: number, time = wallNow()): Run | undefined {
  const { job, key, type, method, payload, tag, due, repeat } = post;
  const run = newRun(job, { type, time, method, payload, tag }, time, queueTime, key);
  if (!repeat) return timed(run, due);
  if ('cron' in repeat) return atNextSlot(run, repeat, time);
  return { ...run, repeat: { ...repeat, time } };
}

/** An interval drops no occurrence. Of the slots of a cron that were missed in a row, one runs. */
export function nextOccurrence(
  { job, key, event, repeat }: Run,
  queueTime: number,
  time = wallNow(),
) {
  if (!repeat) return undefined;
  const run = newRun(job, { ...event, time } satisfies RunEvent, time, queueTime, key);
  if ('cron' in repeat) return atNextSlot(run, repeat, Math.max(repeat.time, time));
  const { period, times } = repeat;
  if (times === 1) return undefined;
  // Its last time is in the future if the clock has been set back.
  const next = Math.min(repeat.time, time) + period;
  const rest = { period, times: times && times - 1, time: next };
  return timed({ ...run, repeat: rest }, { delay: next - time });
}

/** Whether the one takes up the schedule of the other. */
export function hasSameCron({ repeat: a }: Run, { repeat: b }: Run): boolean {
  return Boolean(
    a && b && 'cron' in a && 'cron' in b && a.cron === b.cron && a.timezone === b.timezone,
  );
}

function atNextSlot(run: Run, repeat: Extract<Repeat, { cron: string }>, after: number) {
  const date = cronSchedule(repeat.cron, repeat.timezone)(after);
  return date === undefined ? date : timed({ ...run, repeat: { ...repeat, time: date } }, { date });
}

function timed(run: Run, due: Due | undefined): Run {
  const isLater = due && ('date' in due ? due.date > run.at : due.delay > 0);
  return isLater ? delayed(run, due) : run;
}
