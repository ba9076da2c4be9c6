import { Cron } from 'croner';
import { InvalidArgumentError, messageOf } from '../../base/errors.js';

export interface CronField {
  readonly name: 'second' | 'minute' | 'hour' | 'day' | 'month' | 'weekday';
  readonly lowest: number;
  readonly highest: number;
}

export const MONTHS =
  'january february march april may june july august september october november december'.split(
    ' ',
  );
export const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');

const FIELDS: readonly CronField[] = [
  { name: 'second', lowest: 0, highest: 59 },
  { name: 'minute', lowest: 0, highest: 59 },
  { name: 'hour', lowest: 0, highest: 23 },
  { name: 'day', lowest: 1, highest: 31 },
  { name: 'month', lowest: 1, highest: 12 },
  { name: 'weekday', lowest: 0, highest: 7 },
];

/** What the field at this index is, in a schedule of five or six. */
export function fieldAt(index: number, { length }: readonly string[]): CronField {
  return FIELDS.at(index - length) as CronField;
}

/** The place of a month or a weekday in its list, or -1. Only the first three letters count. */
export function indexOfName(word: string, names: readonly string[]): number {
  return names.findIndex((name) => name.slice(0, 3) === word.slice(0, 3).toLowerCase());
}

/** Sunday is 7 at the end of a range, as in fri-sun. The L of friL stays. */
function withoutNames(expression: string): string {
  return expression.replace(/(?<![@a-z])[a-z]{3,}/g, (word, at) => {
    const [month, weekday] = [indexOfName(word, MONTHS), indexOfName(word, WEEKDAYS)];
    if (month >= 0) return `${month + 1}`;
    if (weekday < 0) return word;
    const endsRange = /(?<!sun[a-z]*|0)-$/.test(expression.slice(0, at));
    return `${weekday || (endsRange ? 7 : 0)}${word.endsWith('l') ? 'l' : ''}`;
  });
}

/**
 * Spells out the steps that cron takes and croner refuses, or treats otherwise at a change of
 * clocks.
 */
function expandSteps(field: string, { lowest, highest }: CronField): string {
  return field.replace(/(?<=^|,)(?:\*|(\d+)(?:-(\d+))?)\/(\d+)(?=,|$)/g, (whole, from, to, by) => {
    const [start, end, step] = [Number(from ?? lowest), Number(to ?? highest), Number(by)];
    if (step === 0 || start > end || end > highest || (from === undefined && step <= highest))
      return whole;
    return Array.from(
      { length: Math.floor((end - start) / step) + 1 },
      (_, i) => start + i * step,
    ).join();
  });
}

/**
 * Returns a function that gives the first slot after a time, as cron would choose it. It takes more
 * than a config may say, since a schedule in Redis may come from a daemon of another version.
 */
export function cronSchedule(
  expression: string,
  timezone?: string,
): (after: number) => number | undefined {
  const fields = withoutNames(expression.toLowerCase()).trim().split(/\s+/);
  const pattern = fields.map((field, i) => expandSteps(field, fieldAt(i, fields))).join(' ');
  // Either of day and weekday may match, unless one of them starts with a star.
  const domAndDow = [fields.at(-3), fields.at(-1)].some((field) => field?.startsWith('*'));
  // One takes 80 KB, so it is made for each use rather than kept for each job.
  const parse = () =>
    new Cron(pattern, { ...(timezone && { timezone }), domAndDow, fixedTimeRule: 'no-wildcard' });
  try {
    parse();
    return (after) => parse().nextRun(new Date(after))?.getTime();
  } catch (error) {
    const cause = messageOf(error)
      .replace(/^CronPattern: /, '')
      .replace(/\.$/, '');
    throw new InvalidArgumentError(
      `${cause}. The fields are: [second] minute hour day month weekday`,
    );
  }
}
