// A job's schedules, as BullMQ's schedulers. Each has one slot waiting, and whoever takes that makes
// the next.

import type { Retention } from '../../runs/history.js';
import type { JobSettings, Schedule } from '../../runs/job-settings.js';
import { digest } from '../../store/digest.js';
import { cronSchedule } from '../../time/cron-schedule.js';
import {
  MAX_CAUGHT_UP,
  missedSlots,
  passedSlots,
  pastCatchingUp,
  withDelay,
} from '../../time/passed-slots.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { StoredScheduler } from '../scripts/beat.js';
import type { TakenSlot } from '../scripts/running.js';
import { addNextSlot, type NextSlot, type WantedScheduler } from '../scripts/scheduling.js';
import { encodeData, parseSlotId, runOptions, type Slot } from './stored-run.js';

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
  /** For a schedule that runs every slot: how many in a row had passed by the time that they were made. */
  readonly late?: number | undefined;
};

/** A slot that is taken sooner than this has not been kept waiting. Telling of a run's end takes time. */
const PROMPT_MS = 250;
/** One that no daemon has seen by this long after its time is missed. */
const MISSED_AFTER_MS = 60_000;

/** The name of a new scheduler, which earlier releases give it too. One that exists keeps its name. */
export function schedulerKey(job: JobSettings, schedule: Schedule, retention: Retention): string {
  return digest(JSON.stringify([job.name, schedule.definition, runOptions(job, retention)])).slice(
    0,
    8,
  );
}

/** What tells one scheduler from another, as `StoredScheduler` has it. All else can be amended. */
export function identityOf({ repeat }: Schedule): string {
  const fields =
    'expression' in repeat
      ? [repeat.expression, repeat.timezone, '', '']
      : ['', '', Math.round(repeat.ms), repeat.times];
  return fields.join('|');
}

/** What is amended in a scheduler when it changes. An interval keeps the rhythm that it has. */
export function settingsOf({ repeat, eventType, catchUp }: Schedule) {
  const jitter = 'expression' in repeat ? (repeat.delay ?? 0) : 0;
  return { jitter, data: encodeData({ slot: { type: eventType, catchUp } }) };
}

export function distinctSchedules({ schedules }: JobSettings): Schedule[] {
  return [...new Map(schedules.map((each) => [identityOf(each), each])).values()];
}

export function isStoredAs(schedule: Schedule, stored: StoredScheduler): boolean {
  const [, identity, isSound, , jitter, data] = stored;
  if (!isSound || identity !== identityOf(schedule)) return false;
  const settings = settingsOf(schedule);
  return jitter === settings.jitter && data === settings.data;
}

/** The job's schedulers as they are to be. One with no time to come is left out. */
export function wantedSchedulers(
  job: JobSettings,
  retention: Retention,
  stored: readonly StoredScheduler[],
  now: number,
): WantedScheduler[] {
  const options = runOptions(job, retention);
  return distinctSchedules(job).flatMap((schedule) => {
    const found = stored.find(([, identity]) => identity === identityOf(schedule));
    const [key = schedulerKey(job, schedule, retention), , isSound, time = 0, oldJitter = 0] =
      found ?? [];
    const { jitter, data } = settingsOf(schedule);
    const start = Math.ceil(now) + ('ms' in schedule.repeat ? (schedule.repeat.delay ?? 0) : 0);
    const repeat = repeatOf(schedule, start);
    const isAmended = found && isSound && !isStoredAs(schedule, found);
    // It is the same slot under another jitter, so that none is repeated or dropped.
    const slot = isAmended
      ? slotAt(key, time - oldJitter + jitter, { ...options, repeat })
      : slotAfter(key, start, { ...options, repeat }, now);
    const fields = Object.entries({
      name: job.name,
      ...repeat,
      ...(oldJitter > 0 && { jitter }),
      opts: JSON.stringify(options),
      data,
    })
      .filter(([, value]) => value !== undefined)
      .flatMap(([name, value]) => [name, `${value}`]);
    return slot ? { ...slot, fields, ...(isAmended && { replaces: time }) } : [];
  });
}

/**
 * Call it before the slot runs or is cancelled.
 *
 * @param leavesNone The slots that have passed meanwhile follow one by one, up to a limit.
 */
export async function makeNextSlot(
  redis: RedisConnection,
  queue: string,
  id: string,
  slotOptions: string,
  leavesNone: boolean,
): Promise<void> {
  const [{ scheduler, time }, now] = [parseSlotId(id), redis.clock.now()];
  const options: { repeat: Repeat } = JSON.parse(slotOptions);
  // If the next has passed, this one is late too.
  const { late = 1, ...repeat } = options.repeat;
  const passed = leavesNone && late <= MAX_CAUGHT_UP && 'pattern' in repeat && cronOf(repeat)(time);
  const next =
    passed && passed <= now
      ? slotAt(scheduler, passed, { ...options, repeat: { ...repeat, late: late + 1 } })
      : slotAfter(scheduler, time, { ...options, repeat }, now);
  if (next) await redis.ask('control', addNextSlot, { queue, after: id, next });
}

/** A slot is judged by how things stood when it fell due, however long it has waited since. */
export function whySkipSlot(
  time: number,
  { catchUp }: Slot,
  [options, unseenMs, wasBusy]: TakenSlot,
  now: number,
): string | undefined {
  if (!catchUp && unseenMs > MISSED_AFTER_MS) {
    const { repeat }: { repeat?: Repeat } = JSON.parse(options);
    const following = repeat && 'pattern' in repeat ? cronOf(repeat) : () => undefined;
    const cause = 'Redis was away or no daemon was running';
    return missedSlots(cause, passedSlots(following, time, now));
  }
  const isSkipped = wasBusy && now - time >= PROMPT_MS;
  return isSkipped ? 'an earlier run was still going (onBusy: skip)' : undefined;
}

/** `whySkipSlot` for a schedule that runs every slot. */
export function whyPastLimit(time: number, [options]: TakenSlot, now: number): string | undefined {
  const { repeat }: { repeat?: Repeat } = JSON.parse(options);
  if (!repeat || !('pattern' in repeat) || (repeat.late ?? 0) <= MAX_CAUGHT_UP) return undefined;
  return pastCatchingUp(passedSlots(cronOf(repeat), time, now));
}

function cronOf({ pattern, tz, jitter }: Extract<Repeat, { pattern: string }>) {
  return withDelay(cronSchedule(pattern, tz), jitter);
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
  now: number,
): NextSlot | undefined {
  const { repeat } = options;
  const after = Math.max(last, now);
  const time =
    'pattern' in repeat
      ? cronOf(repeat)(after)
      : last + repeat.every * (Math.floor((after - last) / repeat.every) + 1);
  return time === undefined ? undefined : slotAt(scheduler, time, options);
}

function slotAt(scheduler: string, time: number, options: { repeat: Repeat }): NextSlot {
  const { repeat } = options;
  const next = {
    ...options,
    jobId: `repeat:${scheduler}:${time}`,
    prevMillis: time,
    repeat: { ...repeat, count: (repeat.count ?? 0) + 1 },
  };
  return { scheduler, time, options: JSON.stringify(next) };
}
