// The schedules of other tools, and the keys that say the same here.

import { fieldAt, WEEKDAYS } from './cron-schedule.js';

/** Jenkins's H, H(0-29) and H/15, and the random 0~29 of cronie and OpenBSD. */
const HASH = /(?<=^|,)(?:H(?:\((\d+)-(\d+)\))?|(\d*)~(\d*))(?:\/(\d+))?(?=,|$)/gi;
/** In a weekday field, a number that is no step and no count of weeks. */
const WEEKDAY_NUMBER = /(?<![#/\d])\d+/g;

/** The units of a duration, for the fields that have one. */
export const UNITS: Readonly<Record<string, string>> = {
  second: 's',
  minute: 'm',
  hour: 'h',
  day: 'd',
};

/** Says what to write for an interval, a boot or a time zone. */
export function explainOtherKey(expression: string): string | undefined {
  const [, setting, zone, rest] =
    /^((?:CRON_)?TZ) ?= ?["']?([^\s"']*)["']? ?(.*)/i.exec(expression) ?? [];
  if (setting) {
    const schedule = rest ? `cron: "${rest}", and beside it ` : '';
    return `${setting}= cannot be part of a schedule. Write ${schedule}"timezone: ${zone || 'UTC'}"`;
  }
  const interval = /^@every\b ?(.*)|^rate ?\((.*)\)$/i.exec(expression);
  if (interval)
    return `An interval is no cron schedule. In place of cron, write "every: ${interval[1] || interval[2] || '5m'}"`;
  return /^@reboot$/i.test(expression)
    ? 'For @reboot, write "after: 0s" and "once: boot" in place of cron'
    : undefined;
}

/** Says what to write for five or six fields that leave it to the scheduler to pick a time. */
export function explainHash(fields: readonly string[]): string | undefined {
  let [found, jitter] = ['', '1h'];
  const fixed = fields.map((text, i) =>
    text.replace(HASH, (whole, hashFrom, hashTo, randomFrom, randomTo, step) => {
      const { name, lowest, highest } = fieldAt(i, fields);
      const from = Number(hashFrom || randomFrom || lowest);
      const to = Number(hashTo || randomTo || highest);
      found ||= whole;
      if (/second|minute|hour/.test(name))
        jitter = `${step ?? Math.max(to - from + 1, 1)}${UNITS[name]}`;
      if (!step) return `${from}`;
      return from === lowest && to === highest ? `*/${step}` : `${from}-${to}/${step}`;
    }),
  );
  if (!found) return undefined;
  return `"${found}" leaves the time to the scheduler, which the key jitter does here. Write cron: "${fixed.join(' ')}", and beside it "jitter: ${jitter}"`;
}

/** Whether a weekday field has numbers that Quartz and AWS would take too. They have no day 0. */
export function hasQuartzNumbers(weekday: string): boolean {
  const numbers = weekday.match(WEEKDAY_NUMBER)?.map(Number) ?? [];
  return numbers.length > 0 && numbers.every((number) => number >= 1 && number <= 7);
}

/** The schedule with names for its weekdays, of which `sunday` is the number of the first. */
export function withWeekdayNames(fields: readonly string[], sunday: 0 | 1): string[] {
  const weekday = fields.at(-1) ?? '';
  // From one day on, a step ends with Quartz's week, and would reach Sunday here.
  const ranged = sunday ? weekday.replace(/(?<=^|,)\d(?=\/)/g, '$&-7') : weekday;
  const nameOf = (number: string) =>
    `${WEEKDAYS[(Number(number) - sunday) % 7]}`.slice(0, 3).toUpperCase();
  return fields.with(-1, ranged.replace(WEEKDAY_NUMBER, nameOf));
}
