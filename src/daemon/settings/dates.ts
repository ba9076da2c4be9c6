import { CronDate } from 'croner';
import { InvalidArgumentError } from '../../base/errors.js';
import { didYouMean } from '../../base/text/did-you-mean.js';

type Day = readonly [year: number, month: number, day: number];

const MONTHS =
  'January February March April May June July August September October November December'.split(
    ' ',
  );
const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

/** With minutes, or with am or pm, so that no part of a date looks like it. */
const TIME =
  /(?:^|(?<=\d) ?T[T ]*| (?:AT )?)(\d\d?)(?=:| ?[AP]\.?M\b)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?(?: ?([AP])\.?M\b\.?)? ?(?:(?:UTC|GMT)?([+-]\d\d?)(?::?(\d\d))?|(Z|UTC|GMT))?(?: ON)?(?= |$)/;

const pad = (part: number | string, length = 2) => `${part}`.padStart(length, '0');
const isoDay = ([year, month, day]: Day) => `${pad(year, 4)}-${pad(month)}-${pad(day)}`;
const spellDay = ([year, month, day]: Day) => `${day} ${MONTHS[month - 1]} ${year}`;

/** Date takes 30 February for 2 March. */
const exists = (local: string) => new Date(`${local}Z`).toJSON()?.startsWith(local);

function indexOfName(names: readonly string[], word: string): number {
  return word.length < 3 ? -1 : names.findIndex((name) => name.toUpperCase().startsWith(word));
}

/** Every day of the calendar that these words can mean. */
function readDays(words: readonly string[]): Day[] {
  const month = words.map((word) => indexOfName(MONTHS, word)).find((index) => index >= 0);
  const numbers = words.filter((word) => /^\d+$/.test(word));
  const shape = numbers
    .map((word) => (word.length === 4 ? 'Y' : word.length < 3 ? 'n' : '?'))
    .join('');
  const [a = 0, b = 0, c = 0] = numbers.map(Number);
  const days: Day[] = [];
  if (words.length !== 3) return days;
  if (shape === 'Ynn') days.push([a, b, c]);
  if (shape === 'nnY') days.push([c, b, a]);
  if (shape === 'nnY' && a !== b) days.push([c, a, b]);
  if (shape === 'nY' && month !== undefined) days.push([b, month + 1, a]);
  if (shape === 'Yn' && month !== undefined) days.push([a, month + 1, b]);
  return days.filter((day) => exists(`${isoDay(day)}T00:00:00`));
}

/** The time of day in ISO form, and its offset. A time that cannot be comes out as one too. */
function readTime(match: RegExpExecArray | null) {
  const [
    ,
    hour = '0',
    minute = '00',
    second = '00',
    fraction = '',
    half,
    hours,
    minutes = '00',
    utc,
  ] = match ?? [];
  const onDial = Number(hour) >= 1 && Number(hour) <= 12;
  const ofDay = half ? (onDial ? (Number(hour) % 12) + (half === 'P' ? 12 : 0) : 99) : hour;
  return {
    clock: `${pad(ofDay)}:${minute}:${second}`,
    ms: Math.round(1000 * Number(`0${fraction}`)),
    offset: hours ? `${hours[0]}${pad(hours.slice(1))}:${minutes}` : utc && 'Z',
  };
}

function plainOf(text: string): string {
  return text
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[\s,]+/g, ' ')
    .trim();
}

/** For the end of a range. A date with no time takes in all of its day. */
export function parseEndDate(text: string, timezone?: string): number {
  const date = parseDate(text, timezone);
  return TIME.test(plainOf(text)) ? date : parseDate(`${text} 23:59:59.999`, timezone);
}

/** Takes any date that has one meaning. With no offset it is in `timezone`, or local. */
export function parseDate(text: string, timezone?: string): number {
  const refuse = (why: string) => new InvalidArgumentError(`"${text}" ${why}`);
  const plain = plainOf(text);
  const time = TIME.exec(plain);
  const { clock, ms, offset } = readTime(time);
  const words = plain
    .replace(TIME, ' ')
    .replace(/(?<=\d)(ST|ND|RD|TH)\b|\b(OF|THE)\b/g, '')
    .split(/[ ./-]+/)
    .filter(Boolean);
  const weekday = indexOfName(WEEKDAYS, words[0] ?? '');
  const [day, other] = readDays(words.slice(weekday < 0 ? 0 : 1));
  if (day && other) {
    const shown = time ? ` ${clock.replace(/:00$/, '')}${offset ?? ''}` : '';
    throw refuse(
      `could be ${spellDay(day)} or ${spellDay(other)}. Write ${isoDay(day)}${shown} or ${isoDay(other)}${shown}`,
    );
  }
  if (day && exists(`${isoDay(day)}T${clock}`)) {
    const actual = new Date(isoDay(day)).getUTCDay();
    if (weekday >= 0 && weekday !== actual)
      throw refuse(`names the wrong weekday: ${spellDay(day)} is a ${WEEKDAYS[actual]}`);
    const local = `${isoDay(day)}T${clock}`;
    const date =
      offset || !timezone
        ? Date.parse(local + (offset ?? ''))
        : new CronDate(local, timezone).getDate().getTime();
    if (!Number.isNaN(date)) return date + ms;
  }
  let cause = '';
  if (words.length === 3 && !/\d{4}/.test(words.join(' ')))
    cause = ': it needs a year of four digits';
  else if (time && readDays(words.slice(weekday < 0 ? 0 : 1, -1)).length > 0)
    cause = `: ${words.at(-1)} is neither UTC nor an offset`;
  throw refuse(
    `is not a date${cause}. Write it like 2030-12-31 18:00, or 2030-12-31T18:00:00+01:00`,
  );
}

export function checkTimezone(name: string): string {
  try {
    new Intl.DateTimeFormat('en', { timeZone: name });
    return name;
  } catch {
    const zones = Intl.supportedValuesOf('timeZone');
    const byCity = zones.find((zone) =>
      zone.toLowerCase().endsWith(`/${name.toLowerCase().replace(' ', '_')}`),
    );
    const fix = didYouMean(byCity ?? name, zones) || ' Use a name like Europe/Berlin or UTC';
    throw new InvalidArgumentError(`Unknown time zone "${name}".${fix}`);
  }
}
