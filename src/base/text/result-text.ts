// What a handler returned or threw, as the text that is kept with its run.

import { inspect } from 'node:util';

const LONGEST_RESULT = 2048;
/** No real character has more code units, with all its accents or joined emoji. */
const LONGEST_CHARACTER = 64;

export function asText(value: unknown): string {
  if (typeof value === 'string') return value;
  try {
    return value instanceof Map || value instanceof Set ? inspect(value) : JSON.stringify(value);
  } catch {
    return inspect(value);
  }
}

/** Cuts a long text between two characters, and says so. */
export function cutResult(text: string): string {
  if (text.length <= LONGEST_RESULT) return text;
  const head = text.slice(0, LONGEST_RESULT + 2);
  const start = new Intl.Segmenter().segment(head).containing(LONGEST_RESULT)?.index ?? 0;
  const kept =
    start > LONGEST_RESULT - LONGEST_CHARACTER
      ? head.slice(0, start)
      : head.slice(0, LONGEST_RESULT).replace(/[\ud800-\udbff]$/, '');
  return `${kept} [cut: ${Buffer.byteLength(text) - Buffer.byteLength(kept)} more bytes]`;
}
