// Finds the slots that a job's schedules had between two dates.

import { wallNow } from '../../base/clock.js';
import { InvalidArgumentError, LoopdError } from '../../base/errors.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import { cronSchedule } from '../../engine/time/cron-schedule.js';
import { shareThread } from '../../engine/time/share-thread.js';
import { parseDate, parseEndDate } from '../settings/dates.js';
import { timezoneOf, triggerKindOf } from '../triggers/trigger-kinds.js';
import type { JobConfig } from './job-config.js';

/** They are stored in one write. */
const MAX_SLOTS = 10_000;

/** The events that they made or would have made, in order. Those still to come are left to their triggers. */
export async function slotEvents(
  { name, triggers }: JobConfig,
  from: number | string,
  to: number | string,
): Promise<TriggerEvent[]> {
  const calendars = triggers.flatMap((trigger) => {
    const { repeat } = triggerKindOf(trigger).schedule?.(trigger) ?? {};
    return repeat && 'expression' in repeat ? { type: trigger.kind, ...repeat } : [];
  });
  if (calendars.length === 0)
    throw new InvalidArgumentError(`${name} has no cron trigger, so it has no slots to backfill`);
  const first = typeof from === 'string' ? parseDate(from, timezoneOf(triggers)) : from;
  const last = typeof to === 'string' ? parseEndDate(to, timezoneOf(triggers)) : to;
  const asGiven = (end: number | string) =>
    typeof end === 'string' ? end : new Date(end).toJSON();
  const range = `from ${asGiven(from)} to ${asGiven(to)}`;
  if (first > last) throw new InvalidArgumentError(`The range ${range} ends before it starts`);
  const events = new Map<number, TriggerEvent>();
  for (const { type, expression, timezone, delay = 0 } of calendars) {
    const [slotAfter, until] = [
      cronSchedule(expression, timezone),
      Math.min(last, wallNow() - delay),
    ];
    for (
      let slot = slotAfter(first - 1);
      slot !== undefined && slot <= until;
      slot = slotAfter(slot)
    ) {
      if (events.set(slot, { type, time: slot + delay }).size > MAX_SLOTS)
        throw new LoopdError(
          'LIMIT',
          `${name} has more than ${MAX_SLOTS} slots ${range}. Backfill a part at a time`,
        );
      await shareThread();
    }
  }
  if (events.size === 0) throw new InvalidArgumentError(`${name} has had no slot ${range}`);
  return [...events.values()].sort((a, b) => a.time - b.time);
}
