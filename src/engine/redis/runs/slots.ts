// A job's schedules, as BullMQ's schedulers. Each has one slot waiting, and whoever takes that makes
// the next.

import { wallNow } from '../../../base/clock.js';
import type { Retention } from '../../runs/history.js';
import type { JobSettings, Schedule } from '../../runs/job-settings.js';
import { digest } from '../../store/digest.js';
import { cronSchedule } from '../../time/cron-schedule.js';
import { type PassedSlots, passedSlots, withDelay } from '../../time/passed-slots.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { addNextSlot, type NextSlot, type WantedScheduler } from '../scripts/scheduling.js';
import { encodeData, parseSlotId, runOptions } from './stored-run.js';

type Repeat = (
  | {
      readonly pattern: string;
      readonly tz?: string | undefined;
      readonly jitter?: number | undefined;
    }
  | { readonly every: number; readonly limit?: number | undefined; readonly offset: number }
) & {
  /** How many slots there have been. */
  readonly count?: number;
};

/** It changes whenever anything about the scheduler does. */
export function schedulerKey(job: JobSettings, schedule: Schedule, retention: Retention): string {
  const identity = [job.name, schedule.trigger, runOptions(job, retention)];
  return digest(JSON.stringify(identity)).slice(0, 8);
}

/** The job's schedulers, as they would be if they began now. One with no time to come is left out. */
export function newSchedulers(job: JobSettings, retention: Retention): WantedScheduler[] {
  const [options, now] = [runOptions(job, retention), Math.ceil(wallNow())];
  return job.schedules.flatMap((schedule) => {
    const start = 'ms' in schedule.repeat ? now + delayOf(schedule) : now;
    const repeat = repeatOf(schedule, start);
    const first = slotAfter(schedulerKey(job, schedule, retention), start, { ...options, repeat });
    const data = encodeData({ slot: { type: schedule.trigger.kind, catchUp: schedule.catchUp } });
    const fields = Object.entries({
      name: job.name,
      ...repeat,
      opts: JSON.stringify(options),
      data,
    })
      .filter(([, value]) => value !== undefined)
      .flatMap(([name, value]) => [name, `${value}`]);
    return first ? { ...first, fields } : [];
  });
}

/** Call it before the slot runs or is cancelled. */
export async function makeNextSlot(
  redis: RedisConnection,
  queue: string,
  id: string,
  slotOptions: string,
): Promise<void> {
  const { scheduler, time } = parseSlotId(id);
  const next = slotAfter(scheduler, time, JSON.parse(slotOptions));
  if (next) await redis.ask('control', addNextSlot, { queue, after: id, next, now: wallNow() });
}

/** A slot that is taken late, and those that have come since. */
export function slotsSince(time: number, slotOptions: string | null): PassedSlots {
  const { repeat }: { repeat?: Repeat } = JSON.parse(slotOptions ?? '{}');
  return passedSlots(
    repeat && 'pattern' in repeat ? cronOf(repeat) : () => undefined,
    time,
    wallNow(),
  );
}

function cronOf({ pattern, tz, jitter }: Extract<Repeat, { pattern: string }>) {
  return withDelay(cronSchedule(pattern, tz), jitter);
}

function delayOf({ repeat }: Schedule): number {
  return 'delay' in repeat ? (repeat.delay ?? 0) : 0;
}

function repeatOf({ repeat }: Schedule, start: number): Repeat {
  if ('expression' in repeat)
    return { pattern: repeat.expression, tz: repeat.timezone, jitter: repeat.delay };
  const every = Math.round(repeat.ms);
  return { every, limit: repeat.times, offset: start % every };
}

/** Slots that have passed meanwhile are left out. */
function slotAfter(
  scheduler: string,
  last: number,
  options: { repeat: Repeat },
): NextSlot | undefined {
  const { repeat } = options;
  const after = Math.max(last, wallNow());
  const time =
    'pattern' in repeat
      ? cronOf(repeat)(after)
      : last + repeat.every * (Math.floor((after - last) / repeat.every) + 1);
  if (time === undefined) return undefined;
  const next = {
    ...options,
    jobId: `repeat:${scheduler}:${time}`,
    prevMillis: time,
    repeat: { ...repeat, count: (repeat.count ?? 0) + 1 },
  };
  return { scheduler, time, options: JSON.stringify(next) };
}
