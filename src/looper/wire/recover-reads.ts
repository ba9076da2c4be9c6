// When the encoder declines a value, it has already run some of its getters. What they returned is
// in the words written so far. Recovering it from there costs nothing when a value is not declined.

import type { Decoder } from './decoder.js';
import type { AlreadyRead, ReadFields } from './graph-copier.js';
import { Tag, WideTag } from './tags.js';

const { DOUBLE, STRING, BYTES, BUFFER, DATE, ARRAY, OBJECT, NEW_KEY, MAP, SET, AGAIN } = Tag;
const { BIGINT, MEMORY, VIEW } = WideTag;

/** A container that the encoder left in the middle. */
export interface Unfinished {
  readonly object: object;
  /** Where its first word is. */
  readonly at: number;
  /** How many of its fields were written in full. */
  readonly count: number;
  /** The value of the next field. */
  readonly declined: unknown;
  /** Where fields have names, the key of that field and of those after it. */
  readonly keysLeft: readonly string[] | undefined;
  /** For an array, a map or a set, all that it held when the encoder came to it. */
  readonly items?: readonly unknown[];
}

/**
 * @param decoder One that has the encoder's keys.
 * @param seen The objects that the encoder met, in order. A BYTES has its buffer too.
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
    const word = words[start] as number;
    const tagBits = (word & 15) === Tag.WIDE ? 8 : 4;
    const [tag, operand] = [word & ((1 << tagBits) - 1), word >> tagBits];
    if (tag === ARRAY || tag === OBJECT || tag === MAP || tag === SET) {
      const object = seen[nextSeen++] as object;
      readFields(object, operand, tag !== OBJECT);
      return object;
    }
    if (tag === BYTES || tag === BUFFER || tag === MEMORY) {
      const object = seen[nextSeen];
      nextSeen += tag === BYTES ? 2 : 1;
      at += (operand + 3) >> 2;
      return object;
    }
    if (tag === DATE || tag === VIEW) {
      const object = seen[nextSeen++];
      if (tag === VIEW) at += 2;
      readValue();
      return object;
    }
    if (tag === AGAIN) return seen[operand];
    if (tag === STRING || tag === NEW_KEY) at += (operand + 1) >> 1;
    else if (tag === BIGINT) readValue();
    else if (tag === DOUBLE) at += 2;
    return decoder.decode(words, start);
  };

  for (const { object, at: start, count, declined, keysLeft, items } of unfinished.toReversed()) {
    nextSeen++;
    at = start + 1;
    const fields = readFields(object, count, keysLeft === undefined);
    fields.values.push(declined);
    if (keysLeft) fields.keys = fields.keys?.concat(keysLeft);
    if (items) read.set(object, { keys: keysLeft, values: items });
  }
  return read;
}
