// Keys of a job that modify more than one kind of trigger.

import { checkTimezone } from '../settings/dates.js';
import type { Values } from '../settings/kind.js';

export function timezoneKey({ text, parsedBy }: Values) {
  return text
    .transform(parsedBy(checkTimezone))
    .optional()
    .describe('For cron and at. Default: local time.');
}

export function catchUpKey({ z, flag, parsedBy }: Values) {
  const parse = (text: string): boolean | 'all' => {
    const value = text.toLowerCase() === 'all' ? 'all' : flag.safeParse(text).data;
    if (value === undefined) throw new Error(`Expected true, false or all, got "${text}"`);
    return value;
  };
  return z
    .union([
      z.boolean(),
      z
        .string()
        .meta({ examples: ['all'] })
        .transform(parsedBy(parse)),
    ])
    .default(false)
    .describe(
      'Make up for what was missed while the daemon was down. With all, each slot of cron runs.',
    );
}
