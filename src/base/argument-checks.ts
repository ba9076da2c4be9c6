import { inspect, types } from 'node:util';
import { InvalidArgumentError } from './errors.js';

/** The error for a bad argument: what was expected, and what came. */
export function invalid(what: string, expected: string, got: unknown): InvalidArgumentError {
  const shown = inspect(got, { depth: 0, maxStringLength: 80, breakLength: Infinity });
  return new InvalidArgumentError(`Expected ${what} to be ${expected}, got ${shown}`);
}

export function checkDelay(what: string, ms: number): number {
  if (Number.isFinite(ms) && ms >= 0) return ms;
  throw invalid(what, 'a finite number of milliseconds, 0 or more', ms);
}

export function checkPeriod(what: string, ms: number): number {
  if (Number.isFinite(ms) && ms > 0) return ms;
  throw invalid(what, 'a finite number of milliseconds above 0', ms);
}

/** No timeout is `Infinity`. */
export function checkTimeout(what: string, ms: number = Infinity): number {
  if (typeof ms === 'number' && ms >= 0) return ms;
  throw invalid(what, 'a number of milliseconds, 0 or more', ms);
}

export function checkCount(what: string, count: number, least = 1): number {
  if (Number.isSafeInteger(count) && count >= least) return count;
  throw invalid(what, `a whole number, ${least} or more`, count);
}

/** A count that may also be `Infinity`. */
export function checkLimit(what: string, count: number, least = 1): number {
  if (count === Infinity || (Number.isSafeInteger(count) && count >= least)) return count;
  throw invalid(what, `a whole number, ${least} or more, or Infinity`, count);
}

/** Returns the date in milliseconds since the epoch. */
export function checkDate(what: string, date: Date | number): number {
  // `instanceof` knows no Date from another realm, such as outside Jest's sandbox.
  const time = types.isDate(date) ? date.getTime() : date;
  if (Number.isFinite(time)) return time;
  throw invalid(what, 'a valid Date or milliseconds since the epoch', date);
}

export function checkFunction<F>(what: string, fn: F): F {
  if (typeof fn === 'function') return fn;
  throw invalid(what, 'a function', fn);
}
