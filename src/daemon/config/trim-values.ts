import { FREE_FORM, UNTRIMMED } from './spelling.js';

const EDGE = /[\s\u200b-\u200f\u2060]/;

function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && EDGE.test(text.charAt(start))) start++;
  while (start < end && EDGE.test(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

/** A copy of a config's plain value, with no space around the values where it cannot be meant. */
export function trimValues(value: unknown, key = '', above: readonly unknown[] = []): unknown {
  if (typeof value === 'string') return UNTRIMMED.has(key) ? value : trim(value);
  if (typeof value !== 'object' || value === null) return value;
  // An alias can make a value hold itself, which no setting may.
  if (above.includes(value)) return null;
  const chain = [...above, value];
  if (Array.isArray(value)) return value.map((item) => trimValues(item, key, chain));
  if (Object.getPrototypeOf(value) !== Object.prototype) return value;
  const holdsNames = (key === 'jobs' || key === 'limits') && above.length === 1;
  // The names that a user chooses say nothing about their values.
  const keyOf = (name: string) => (holdsNames ? '' : FREE_FORM.has(key) ? key : name);
  return Object.fromEntries(
    Object.entries(value).map(([name, inner]) => [name, trimValues(inner, keyOf(name), chain)]),
  );
}
