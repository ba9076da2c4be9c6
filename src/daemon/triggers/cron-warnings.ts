// What a valid schedule may say that its author probably did not mean.

import { hasQuartzNumbers, UNITS, withWeekdayNames } from '../../engine/time/cron-dialects.js';
import {
  type CronField,
  fieldAt,
  indexOfName,
  MONTHS,
  WEEKDAYS,
} from '../../engine/time/cron-schedule.js';

/** Takes what `checkCron` has returned. */
export function cronWarnings(expression: string): string[] {
  if (expression.startsWith('@')) return [];
  const fields = expression.split(' ');
  const inParts = fields.flatMap((text, i) =>
    text
      .split(',')
      .flatMap((part) => [longStep(part, fieldAt(i, fields)), longName(part, fieldAt(i, fields))]),
  );
  return [quartzWeekday(fields), ...inParts].filter((warning) => warning !== undefined);
}

function quartzWeekday(fields: readonly string[]): string | undefined {
  if (fields.at(-3) !== '?' || !hasQuartzNumbers(`${fields.at(-1)}`)) return undefined;
  const [here, inQuartz] = [withWeekdayNames(fields, 0), withWeekdayNames(fields, 1)];
  return (
    `A ? suggests Quartz or AWS, where weekday 1 is Sunday. Here 1 is Monday, so ${fields.at(-1)} is ${here.at(-1)}. ` +
    `Write "${inQuartz.join(' ')}" for what Quartz does, or "${here.join(' ')}" to keep this`
  );
}

function namesOf({ name }: CronField): readonly string[] {
  return name === 'month' ? MONTHS : WEEKDAYS;
}

function longStep(part: string, field: CronField): string | undefined {
  const [, from, to, by] = /^(?:[*?]|(\w+)(?:-(\w+))?)\/(\d+)$/.exec(part) ?? [];
  if (!by) return undefined;
  const { name, lowest, highest } = field;
  const numberOf = (text: string) =>
    /^\d/.test(text) ? Number(text) : indexOfName(text, namesOf(field)) + lowest;
  const start = from ? numberOf(from) : lowest;
  // Sunday is 7 at the end of a range.
  const end = to ? numberOf(to) || (name === 'weekday' && start > 0 ? 7 : 0) : highest;
  const [step, size] = [Number(by), name === 'weekday' ? 7 : highest - lowest + 1];
  // Every 60 minutes is once an hour, as was meant. Only months differ in length.
  if (step <= end - start || (step === size && name !== 'day')) return undefined;
  const interval = step >= size && UNITS[name] && `"every: ${step}${UNITS[name]}" in place of cron`;
  const fix = interval ? `For that interval, write ${interval}` : 'List the values that you mean';
  return `The step of ${part} goes past the end of its ${to ? 'range' : 'field'}, so it matches only ${name} ${from ?? lowest}. ${fix}`;
}

function longName(part: string, field: CronField): string | undefined {
  for (const word of part.match(/[a-z]{4,}/gi) ?? []) {
    const name = namesOf(field)[indexOfName(word, namesOf(field))] ?? '';
    if (!name.startsWith(word.toLowerCase().replace(/[ls]$/, '')))
      return `Only the first three letters of a name count, so ${word} is read as ${name.slice(0, 3).toUpperCase()}`;
  }
  return undefined;
}
