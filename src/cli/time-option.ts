import { invalid } from '../base/argument-checks.js';
import { parseDuration } from '../base/text/units.js';

/** A date, or a duration ago. */
export async function timeOption(name: string, given: string): Promise<number> {
  try {
    return Date.now() - parseDuration(given.replace(/\s+ago\s*$/i, ''));
  } catch {
    // Every date has its year, and what is wrong with one is better said by its own parser.
    if (/\d{4}/.test(given)) return (await import('../daemon/settings/dates.js')).parseDate(given);
    throw invalid(name, 'a duration ago such as 12h, or a date such as "2030-12-31 18:00"', given);
  }
}
