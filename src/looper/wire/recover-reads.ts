// When the encoder declines a value, it has already run some of its getters. What they returned is
// in the words written so far. Recovering it from there costs nothing when a value is not declined.

import type { Decoder } from './decoder.js';
import type { AlreadyRead, ReadFields } from './graph-copier.js';
import { Tag } from './tags.js';

const { DOUBLE, STRING, BYTES, BUFFER, DATE, ARRAY, OBJECT, NEW_KEY, MAP, SET, TYPED } = Tag;

/** A container that the encoder left in the middle. */
export interface Unfinished {
  readonly object: object;
  /** Where its first word is. */
  readonly at: number;
  /** How many of its fields were written in full. */
  readonly count: number;
  /** The value of the next field. */
  readonly declined: unknown;
  /** For an object, the key of that field and of those after it. */
  readonly keysLeft: readonly string[] | undefined;
  /** For a map or a set, all that it held when the encoder came to it. */
  readonly items?: readonly unknown[];
}

/**
 * @param decoder One that has the encoder's keys.
 * @param seen The objects that the encoder met, in order. A BYTES or a TYPED has its buffer too.
 * @param unfinished The innermost comes first.
 */
export function recoverReads(
  words: Int32Array,
  decoder: Decoder,
  seen: readonly (object | undefined)[],
  unfinished: readonly Unfinished[],
): AlreadyRead {
  const read = new Map<object, ReadFields>();
  let at = 0;
  let nextSeen = 0;

  const readFields = (object: object, count: number, isList: boolean) => {
    const fields = { keys: isList ? undefined : ([] as string[]), values: [] as unknown[] };
    for (let i = 0; i < count; i++) {
      fields.keys?.push(readValue() as string);
      fields.values.push(readValue());
    }
    read.set(object, fields);
    return fields;
  };

  const readValue = (): unknown => {
    const start = at++;
    const tag = (words[start] as number) & 15;
    const operand = (words[start] as number) >> 4;
    if (tag === ARRAY || tag === OBJECT || tag === MAP || tag === SET) {
      const object = seen[nextSeen++] as object;
      readFields(object, operand, tag !== OBJECT);
      return object;
    }
    if (tag === BYTES || tag === BUFFER || tag === TYPED) {
      const view = seen[nextSeen];
      nextSeen += tag === BUFFER ? 1 : 2;
      at += ((tag === TYPED ? operand >> 4 : operand) + 3) >> 2;
      return view;
    }
    if (tag === DATE) {
      readValue();
      return seen[nextSeen++];
    }
    if (tag === STRING || tag === NEW_KEY) at += (operand + 1) >> 1;
    else if (tag === DOUBLE) at += 2;
    return decoder.decode(words, start);
  };

  for (const { object, at: start, count, declined, keysLeft, items } of unfinished.toReversed()) {
    // The list of arguments is not among those seen.
    if (seen[nextSeen] === object) nextSeen++;
    at = start + 1;
    const fields = readFields(object, count, keysLeft === undefined);
    fields.values.push(declined);
    if (keysLeft) fields.keys = fields.keys?.concat(keysLeft);
    if (items) read.set(object, { keys: undefined, values: items });
  }
  return read;
}
