// Which schedules a config may have. croner takes a name or a ? in any field, and so would give a
// schedule that was written for another tool a meaning that nobody meant.

import { wallNow } from '../../base/clock.js';
import { InvalidArgumentError, messageOf } from '../../base/errors.js';
import { didYouMean } from '../../base/text/did-you-mean.js';
import {
  explainHash,
  explainOtherKey,
  hasQuartzNumbers,
  withWeekdayNames,
} from './cron-dialects.js';
import {
  type CronField,
  cronSchedule,
  fieldAt,
  indexOfName,
  MONTHS,
  WEEKDAYS,
} from './cron-schedule.js';

type Fields = readonly string[];

const MACROS = ['@yearly', '@annually', '@monthly', '@weekly', '@daily', '@midnight', '@hourly'];
const EXPECTED = `Expected 5 fields (minute, hour, day, month, weekday), 6 with seconds first, or one of ${MACROS.join(', ')}`;
const ANY = /^[*?]$/;
const YEARS = /^(\*|\d{4})([-,/]\d+)*$/;

/** Returns the expression with single spaces, or throws why it is refused. */
export function checkCron(given: string): string {
  const expression = given.trim().replace(/\s+/g, ' ');
  const refusal = explainOtherKey(expression) ?? explainRefusal(expression);
  if (refusal) throw new InvalidArgumentError(refusal);
  return expression;
}

function explainRefusal(expression: string): string | undefined {
  if (MACROS.includes(expression.toLowerCase())) return undefined;
  if (expression.startsWith('@')) return `${EXPECTED}.${didYouMean(expression, MACROS)}`;
  const [, wrapped] = /^cron ?\( ?(.*?) ?\)$/i.exec(expression) ?? [];
  if (wrapped) return explainYear(wrapped.split(' ')) ?? 'Leave out "cron(" and ")"';
  const fields = expression.split(' ');
  if (fields.length !== 5 && fields.length !== 6) return explainYear(fields) ?? EXPECTED;
  const fault = explainHash(fields) ?? faultIn(fields);
  if (!fault) return undefined;
  const misplaced = findMisplaced(fields);
  const year = explainYear(fields);
  if (year)
    return misplaced ? `${misplaced}, since six fields start with the seconds. ${year}` : year;
  const meant = misplaced && putInPlace(fields);
  return meant && !faultIn(meant) ? `${fault}. Did you mean "${meant.join(' ')}"?` : fault;
}

/**
 * Says what to write for a schedule that ends with a year, as the six fields of AWS and the seven of
 * Quartz do. Returns nothing if it does not read that way.
 */
export function explainYear(fields: Fields): string | undefined {
  const [rest, year = ''] = [fields.slice(0, -1), fields.at(-1)];
  if (fields.length < 6 || fields.length > 7 || !YEARS.test(year)) return undefined;
  const [day = '', , weekday = ''] = rest.slice(-3);
  const isSound = !faultIn(rest);
  // A sixth field with a star is more likely a weekday, unless a name or a ? says otherwise.
  const readsAsAws = () => isSound && findMisplaced(fields) && (ANY.test(day) || ANY.test(weekday));
  if (fields.length === 6 && year.startsWith('*') && !readsAsAws()) return undefined;
  const named = day === '?' && hasQuartzNumbers(weekday) ? withWeekdayNames(rest, 1) : rest;
  const meant = named.join(' ').replaceAll('?', '*');
  const once = year === '*' ? '' : ', and for a date in one year there is the key "at"';
  const fix = isSound ? `Did you mean "${meant}"?` : 'Leave that field out';
  return `The last field seems to be a year, as AWS and Quartz have. A schedule here has none${once}. ${fix}`;
}

/** What is wrong with five or six fields. */
function faultIn(fields: Fields): string | undefined {
  const fault = findMisplaced(fields) ?? findBadValue(fields);
  if (fault) return fault;
  try {
    if (cronSchedule(fields.join(' '))(wallNow()) !== undefined) return undefined;
    return 'No date ever matches this. Check the day against the month';
  } catch (error) {
    return messageOf(error);
  }
}

function homeOf(word: string): CronField['name'] | undefined {
  if (indexOfName(word, MONTHS) >= 0) return 'month';
  return indexOfName(word, WEEKDAYS) >= 0 ? 'weekday' : undefined;
}

/** The first name in a field that belongs in another. */
function strayName(text: string, { name }: CronField): string | undefined {
  return text.match(/[a-z]{3,}/gi)?.find((word) => (homeOf(word) ?? name) !== name);
}

function findMisplaced(fields: Fields): string | undefined {
  for (const [i, text] of fields.entries()) {
    const field = fieldAt(i, fields);
    const word = strayName(text, field);
    if (word) return `${word} is a ${homeOf(word)}, and stands in the ${field.name} field`;
    if (text.includes('?') && !field.name.endsWith('day'))
      return `A ? is only for the day or the weekday, and stands in the ${field.name} field`;
  }
  return undefined;
}

/** Each field of names changes places with the one where it belongs, and a stray ? becomes a star. */
function putInPlace(fields: Fields): Fields {
  const moved = [...fields];
  for (const i of moved.keys()) {
    const text = moved[i] as string;
    const word = strayName(text, fieldAt(i, fields));
    if (!word) continue;
    const home = fields.length - (homeOf(word) === 'month' ? 2 : 1);
    [moved[i], moved[home]] = [moved[home] as string, text];
  }
  return moved.map((text, i) =>
    fieldAt(i, fields).name.endsWith('day') ? text : text.replaceAll('?', '*'),
  );
}

/** croner's own words name a field by its index, and give a day or a month as one less. */
function findBadValue(fields: Fields): string | undefined {
  for (const [i, text] of fields.entries()) {
    const { name, lowest, highest } = fieldAt(i, fields);
    for (const [, before, value = ''] of text.matchAll(/([/#]?)(\d+|[a-z]{3,})/gi)) {
      const isNumber = /\d/.test(value);
      if (before && !isNumber) return `Expected a number after the ${before} of "${text}"`;
      const fits = isNumber ? Number(value) >= lowest && Number(value) <= highest : homeOf(value);
      if (before || fits) continue;
      const names = { month: ', or JAN to DEC', weekday: ', or SUN to SAT' }[name as string] ?? '';
      return `Invalid value for ${name}: ${value}. Expected ${lowest} to ${highest}${names}`;
    }
  }
  return undefined;
}
