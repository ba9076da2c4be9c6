import { InvalidArgumentError } from '../errors.js';

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

type Units = readonly (readonly [pattern: RegExp, factor: number])[];

const TIME_UNITS: Units = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, 7 * DAY],
];

const SIZE_UNITS: Units = [
  [/^(b|bytes?)$/, 1],
  [/^k(i?b)?$/, 2 ** 10],
  [/^m(i?b)?$/, 2 ** 20],
  [/^g(i?b)?$/, 2 ** 30],
];

function sum(text: string, units: Units): number {
  const term = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)(?:\s*,\s+|\s+and\s+|\s*)/gy;
  const simple = text.normalize('NFKC').trim().toLowerCase();
  let total = simple === '' ? NaN : 0;
  let length = 0;
  for (const [whole, amount, unit = ''] of simple.matchAll(term)) {
    total += Number(amount) * (units.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN);
    length += whole.length;
  }
  return length === simple.length && total <= Number.MAX_SAFE_INTEGER ? total : NaN;
}

/** `500ms`, `30S`, `1h30m`, `2 days`, in milliseconds. */
export function parseDuration(value: string | number): number {
  const text = String(value).trim();
  const ms = text === '0' ? 0 : sum(text, TIME_UNITS);
  if (!Number.isNaN(ms)) return ms;
  throw new InvalidArgumentError(
    /^[\d.]+$/.test(text)
      ? `${text} has no unit. Write ${text}s for seconds, ${text}ms for milliseconds or ${text}m for minutes`
      : `"${text}" is not a duration. Write it like 500ms, 30s, 1h30m or 2 days`,
  );
}

/** `64KB`, `10 MiB` or a number of bytes. A kilobyte is 1,024 bytes. */
export function parseSize(value: string | number): number {
  const bytes = /^\d+$/.test(String(value)) ? Number(value) : sum(String(value), SIZE_UNITS);
  if (bytes >= 1) return Math.floor(bytes);
  throw new InvalidArgumentError(`"${value}" is not a size. Write it like 64KB or 10MB`);
}

/** The two largest units, such as `1h30m`. */
export function formatDuration(ms: number): string {
  if (Math.round(ms) < SECOND) return `${Math.round(ms)}ms`;
  if (ms < 10 * SECOND) return `${Number((ms / SECOND).toFixed(1))}s`;
  let left = Math.round(ms / SECOND) * SECOND;
  const parts = Object.entries({ d: DAY, h: HOUR, m: MINUTE, s: SECOND }).map(([unit, size]) => {
    const count = Math.floor(left / size);
    left -= count * size;
    return count > 0 ? `${count}${unit}` : '';
  });
  const first = parts.findIndex(Boolean);
  return parts.slice(first, first + 2).join('');
}

/** With nothing rounded away, such as `1h30m45s`. It is for what someone has set. */
export function formatExactDuration(ms: number): string {
  if (ms < SECOND) return `${Number(ms.toFixed(3))}ms`;
  const whole = Math.round(ms);
  const counts = {
    d: Math.floor(whole / DAY),
    h: Math.floor((whole % DAY) / HOUR),
    m: Math.floor((whole % HOUR) / MINUTE),
    s: (whole % MINUTE) / SECOND,
  };
  return Object.entries(counts)
    .map(([unit, count]) => (count > 0 ? `${count}${unit}` : ''))
    .join('');
}
