import { checkDate, checkDelay, invalid } from '../../base/argument-checks.js';
import { InvalidArgumentError, messageOf } from '../../base/errors.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import { checkId } from '../../engine/runs/key-checks.js';
import { checkCron } from '../../engine/time/cron-expression.js';
import type { Posting } from './address.js';

export interface PostOptions {
  /** If this key has seen it in the last 30 days, the post does nothing. */
  readonly id?: string | undefined;
  /** Milliseconds. */
  readonly delay?: number | undefined;
  readonly at?: Date | number | undefined;
  /** Repeats the event on this schedule, such as `0 3 * * *`. */
  readonly cron?: string | undefined;
  /** That of `cron`, such as `Europe/Oslo`. Default: the machine's. */
  readonly timezone?: string | undefined;
  /** Takes the place of this key's waiting events of that method, in the same write. */
  readonly replace?: boolean | undefined;
}

const KEYS = {
  id: true,
  delay: true,
  at: true,
  cron: true,
  timezone: true,
  replace: true,
} as const;

/** @internal */
export function readPostOptions(options: PostOptions): Posting {
  if (typeof options !== 'object' || !options) throw invalid('the options', 'an object', options);
  warnOfUnknownOptions('postWith', options, KEYS);
  const { id, delay, at, cron, timezone, replace } = options;
  if ([delay, at, cron].filter((each) => each !== undefined).length > 1)
    throw new InvalidArgumentError('Give only one of delay, at and cron');
  if (timezone !== undefined && cron === undefined)
    throw new InvalidArgumentError('timezone has no effect without cron');
  if (replace !== undefined && typeof replace !== 'boolean')
    throw invalid('replace', 'true or false', replace);
  const posting = { id: id === undefined ? id : checkId(id), replace };
  if (cron !== undefined) return { ...posting, repeat: readCron(cron, timezone) };
  if (at !== undefined) return { ...posting, due: { date: checkDate('at', at) } };
  return delay === undefined ? posting : { ...posting, due: { delay: checkDelay('delay', delay) } };
}

function readCron(expression: string, zone: string | undefined) {
  if (typeof expression !== 'string') throw invalid('cron', 'text', expression);
  let timezone: string | undefined;
  try {
    if (zone !== undefined)
      timezone = new Intl.DateTimeFormat('en', { timeZone: zone }).resolvedOptions().timeZone;
  } catch {
    throw invalid('timezone', 'the name of a time zone, such as Europe/Oslo', zone);
  }
  try {
    return { cron: checkCron(expression), timezone };
  } catch (error) {
    throw new InvalidArgumentError(
      `cron cannot be ${JSON.stringify(expression)}: ${messageOf(error)}`,
    );
  }
}
