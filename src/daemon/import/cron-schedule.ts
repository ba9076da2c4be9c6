import { createHash } from 'node:crypto';
import { explainHash } from '../../engine/time/cron-dialects.js';
import { checkCron } from '../../engine/time/cron-expression.js';
import { indexOfName, MONTHS, WEEKDAYS } from '../../engine/time/cron-schedule.js';
import { checkTimezone } from '../settings/dates.js';
import { cronWarnings } from '../triggers/cron-warnings.js';
import { type Line, verbatim } from './imported.js';

/** croner knows L, W, # and ?, and cron does not. */
const FIELD = /^((\*|(\d+|[a-z]{3,})(-(\d+|[a-z]{3,}))?)(\/\d+)?(,(?!$)|$))+$/i;
const RANDOM_RANGE = /^(\w*)~(\w*)(?:\/(\d+))?$/;
const DAY_OR_NUMBER = `(\\d+|(${WEEKDAYS.map((day) => day.slice(0, 3)).join('|')})((|s|nes|rs|ur)day)?)`;
const LAST_FIELD = new RegExp(`^([*?~]|${DAY_OR_NUMBER})([-,/#~*L]|${DAY_OR_NUMBER})*$`, 'i');

interface Field {
  readonly lowest: number;
  readonly highest: number;
  /** Where a range with no end stops, if sooner: at a day that each month has, and at one Sunday. */
  readonly openEnd?: number;
  readonly names?: readonly string[];
}

const FIELDS: readonly Field[] = [
  { lowest: 0, highest: 59 },
  { lowest: 0, highest: 23 },
  { lowest: 1, highest: 31, openEnd: 28 },
  { lowest: 1, highest: 12, names: MONTHS },
  { lowest: 0, highest: 7, openEnd: 6, names: WEEKDAYS },
];

/** Whether the word after five fields is a weekday or a year, as other schedulers have there. */
export function isSixthField(word: string): boolean {
  return LAST_FIELD.test(word) && !/^~(\/|$)/.test(word);
}

/** The keys that make a job fire on a crontab's five fields, or on its macro. */
export function triggerFor(schedule: string, timezone: string | undefined, line: Line): object {
  if (schedule.toLowerCase() === '@reboot') return { after: '0s', once: 'boot' };
  const given = schedule.split(/\s+/);
  const hashed = !schedule.includes('~') && explainHash(given);
  if (hashed) throw new Error(hashed);
  const fields = schedule.startsWith('@')
    ? given
    : given.map((text, i) => fixedField(text, i, line));
  const cron = checkCron(fields.join(' '));
  for (const warning of cronWarnings(cron)) line.note(warning);
  return {
    cron,
    ...(timezone && { timezone: verbatim(checkTimezone(timezone)) }),
  };
}

function fixedField(text: string, index: number, line: Line): string {
  // From the line, so that importing again gives the same time, and other lines get other times.
  const luck = createHash('sha256').update(`${index} ${line.text}`).digest().readUInt32BE();
  const fixed = text
    .split(',')
    .map((part) => pickFromRange(part, FIELDS[index] as Field, luck) ?? part)
    .join();
  if (!FIELD.test(fixed))
    throw new Error(
      `"${text}" is not a field of a schedule. Expected numbers, names, ranges, lists or steps`,
    );
  if (fixed !== text)
    line.note(`"${text}" asks for a random value, and became ${fixed}, which stays the same`);
  return fixed;
}

/** One value of a sound `from~to`. With a step, it is the start that is picked. */
function pickFromRange(part: string, field: Field, luck: number): string | undefined {
  const [, from, to, step] = RANDOM_RANGE.exec(part) ?? [];
  if (from === undefined || to === undefined) return undefined;
  const { lowest, highest, openEnd = highest, names = [] } = field;
  const numberOf = (text: string) =>
    /^\d+$/.test(text) ? Number(text) : indexOfName(text, names) + lowest;
  const start = from ? numberOf(from) : lowest;
  const end = to ? numberOf(to) : Math.max(start, step ? highest : openEnd);
  const choices = Math.min(end - start + 1, Number(step ?? Infinity));
  if (start < lowest || end > highest || choices < 1) return undefined;
  const picked = start + (luck % choices);
  return step ? `${picked}-${end}/${step}` : `${picked}`;
}
