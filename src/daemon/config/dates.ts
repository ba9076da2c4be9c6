import { CronDate } from 'croner';
import { InvalidArgumentError } from '../../looper/errors.js';
import { didYouMean } from './did-you-mean.js';

const ISO_DATE =
  /^(\d{4})[-/](\d\d)[-/](\d\d)(?:[T\s]+(\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)?\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/;

/** Year first, since 01/02 could be either month. With no offset it is in `timezone`, or local. */
export function parseDate(text: string, timezone?: string): number {
  const [, year, month, day, hour = '0', minute = '00', second = '00', fraction = '', zone] =
    ISO_DATE.exec(text.trim().toUpperCase()) ?? [];
  const local = `${year}-${month}-${day}T${hour.padStart(2, '0')}:${minute}:${second}`;
  // Date takes 30 February for 2 March.
  if (new Date(`${local}Z`).toJSON()?.startsWith(local)) {
    const offset = zone
      ?.replace('UTC', 'Z')
      .replace(/^([+-]\d\d):?(\d\d)?$/, (_, h, m = '00') => `${h}:${m}`);
    const time =
      offset || !timezone
        ? Date.parse(local + (offset ?? ''))
        : new CronDate(local, timezone).getDate().getTime();
    if (!Number.isNaN(time)) return time + Math.round(1000 * Number(`0${fraction}`));
  }
  throw new InvalidArgumentError(
    `"${text}" is not a date. Write it like 2030-12-31 18:00, or 2030-12-31T18:00:00+01:00`,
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
