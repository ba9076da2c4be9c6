// Writes the compact encoding, which tags.ts describes.

import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { checkShareable } from '../../base/unshareable.js';
import {
  beginView,
  encodeBuffer,
  encodeMemory,
  encodeWholeBytes,
  isWholeBytes,
} from './binary-encoding.js';
import { shareableFor } from './cloned-message.js';
import { REVISION } from './counters.js';
import { Decoder, type LargeEncoding } from './decoder.js';
import { type AlreadyRead, hasHoles, itemsOfMap, itemsOfSet, looksPlain } from './graph-copier.js';
import { isArguments, kindOf } from './object-kind.js';
import { recoverReads, type Unfinished } from './recover-reads.js';
import { DECLINED, endOfPiece, makeRoom, scratch, seen, shrink } from './scratch.js';
import { CONSTANTS, HAS_REPEATS, Tag, WideTag } from './tags.js';
import { markOf } from './transfer.js';

const { CONSTANT, INTEGER, DOUBLE, STRING, DATE, ARRAY, OBJECT, KEY, NEW_KEY } = Tag;
const { MAP, SET, AGAIN } = Tag;

/** What is written before a value is declined is wasted, so after several, some are not tried. */
const DECLINES_PER_SKIP = 4;
const MOST_SKIPS = 64;
const MOST_STRING_BYTES = 2 ** 13;
const MAX_DEPTH = 200;
const MAX_KEYS = 2048;
const LONGEST_TABLE_KEY = 64;
/** An object with more fields is a dictionary, whose keys would only fill the table. */
const MOST_TABLE_FIELDS = 128;
/** Up to this length a loop beats a call into Node. */
const SHORT_STRING = 24;

const double = new Float64Array(1);
const doubleWords = new Int32Array(double.buffer);

export const MAX_NUMBER_WORDS = 3;

/** Returns where the number ends. */
export function encodeNumber(value: number, words: Int32Array, at: number): number {
  if ((value << 4) >> 4 === value && (value !== 0 || 1 / value > 0)) {
    words[at] = (value << 4) | INTEGER;
    return at + 1;
  }
  double[0] = value;
  words[at] = DOUBLE;
  words[at + 1] = doubleWords[0] as number;
  words[at + 2] = doubleWords[1] as number;
  return at + 3;
}

const unfinished: Unfinished[] = [];
const state = { busy: false, depth: 0, hasRepeats: false };

export class Encoder {
  /** The keys sent so far. */
  readonly keys: string[] = [];
  readonly #keyIndex = new Map<string, number>();
  /** For each key, the one that last followed it. Checking that guess is quicker than a look-up. */
  readonly #keyAfter = new Uint16Array(MAX_KEYS);
  #lastKey = 0;
  readonly #decoder = new Decoder(this.keys);
  readonly #readerRevision: () => number;
  #alreadyRead: AlreadyRead | undefined;
  #declinesInARow = 0;
  #skips = 0;
  #keysBefore = 0;

  /** @param readerRevision Says which tags the reader is known to understand. */
  constructor(readerRevision: () => number = () => REVISION) {
    this.#readerRevision = readerRevision;
  }

  /**
   * Writes to `scratch`, and returns the length in words, or DECLINED. The result must then be sent,
   * since it may define keys, unless `takeLarge` takes it. An array given here is a list of
   * arguments, known to have no holes or extra fields.
   */
  encode(value: unknown): number {
    if (state.busy) return DECLINED; // A getter is posting in the middle of a post.
    if (typeof value !== 'object') return this.#value(value, 0);
    if (this.#skips > 0) {
      this.#skips--;
      return DECLINED;
    }
    this.#keysBefore = this.keys.length;
    let length = DECLINED;
    state.busy = true;
    scratch.mayGrow = this.#readerRevision() >= 3;
    try {
      length = Array.isArray(value) ? this.#arguments(value) : this.#value(value, 0);
      if (length === DECLINED) return this.#decline();
      this.#declinesInARow = 0;
      return state.hasRepeats ? announceRepeats(length) : length;
    } finally {
      state.busy = state.hasRepeats = false;
      state.depth = 0;
      seen.clear();
      if (length === DECLINED) this.#rollBack();
    }
  }

  /** Must follow an `encode` that made `scratch` grow. No later value depends on this one's keys. */
  takeLarge(length: number): LargeEncoding {
    const large = { words: scratch.words.subarray(0, length), keys: this.keys.slice() };
    this.#rollBack();
    return large;
  }

  /** After DECLINED, the fields that were read on the way, so that no getter has to run twice. */
  takeAlreadyRead(): AlreadyRead | undefined {
    const read = this.#alreadyRead;
    this.#alreadyRead = undefined;
    return read;
  }

  #decline(): number {
    this.#skips = Math.min(Math.floor(++this.#declinesInARow / DECLINES_PER_SKIP), MOST_SKIPS);
    if (unfinished.length > 0)
      this.#alreadyRead = recoverReads(scratch.words, this.#decoder, seen.list, unfinished);
    return DECLINED;
  }

  #rollBack(): void {
    shrink();
    while (unfinished.length > 0) unfinished.pop();
    while (this.keys.length > this.#keysBefore) this.#keyIndex.delete(this.keys.pop() as string);
  }

  #value(value: unknown, at: number): number {
    if (!makeRoom(at + 1)) return DECLINED;
    if (typeof value === 'number') return encodeNumber(value, scratch.words, at);
    if (typeof value === 'string') return this.#string(STRING, value, at);
    if (typeof value === 'object' && value !== null) return this.#object(value, at);
    if (typeof value === 'bigint') return this.#bigint(value, at);
    const constant = CONSTANTS.indexOf(value as boolean);
    scratch.words[at] = (constant << 4) | CONSTANT;
    return constant < 0 ? DECLINED : at + 1;
  }

  #string(tag: number, text: string, at: number): number {
    const { length } = text;
    const end = endOfPiece(at, 2 * length, MOST_STRING_BYTES);
    if (end === DECLINED) return DECLINED;
    const { words, bytes } = scratch;
    words[at] = (length << 4) | tag;
    if (length > SHORT_STRING) {
      bytes.write(text, 4 * (at + 1), 'utf16le');
      return end;
    }
    for (let i = 0; i < length; i += 2) {
      const high = i + 1 < length ? text.charCodeAt(i + 1) : 0;
      words[at + 1 + (i >> 1)] = text.charCodeAt(i) | (high << 16);
    }
    return end;
  }

  #bigint(value: bigint, at: number): number {
    const isSmall = BigInt.asIntN(256, value) === value; // Digits are slow for a huge one.
    if (!isSmall || this.#readerRevision() < 3) return DECLINED;
    scratch.words[at] = WideTag.BIGINT;
    return this.#string(STRING, `${value}`, at + 1);
  }

  #object(value: object, at: number): number {
    const place = seen.meet(value);
    if (place >= 0) return this.#again(place, at);
    if (state.depth === MAX_DEPTH || types.isProxy(value) || markOf(value)) return DECLINED;
    const prototype = Object.getPrototypeOf(value);
    state.depth++;
    const isPlain = prototype === Object.prototype && !isArguments(value);
    const end = isPlain ? this.#fields(value, at) : this.#instance(value, prototype, at);
    state.depth--;
    return end;
  }

  #again(place: number, at: number): number {
    if (this.#readerRevision() < 3) return DECLINED;
    state.hasRepeats = true;
    scratch.words[at] = (place << 4) | AGAIN;
    return at + 1;
  }

  #instance(value: object, prototype: object | null, at: number): number {
    if (prototype === Array.prototype && Array.isArray(value)) return this.#array(value, at);
    if (prototype === Date.prototype) return this.#date(value, at);
    if (prototype === Map.prototype) return this.#collection(MAP, value, at);
    if (prototype === Set.prototype) return this.#collection(SET, value, at);
    if (ArrayBuffer.isView(value)) return this.#view(value, prototype, at);
    if (prototype === ArrayBuffer.prototype)
      return this.#readerRevision() < 3 ? DECLINED : encodeMemory(value, at);
    if (kindOf(value) !== 'record' || shareableFor(value)) return DECLINED;
    checkShareable(prototype);
    return this.#fields(value, at);
  }

  #arguments(list: unknown[]): number {
    seen.meet(list);
    return this.#items(ARRAY, list, list, 0);
  }

  #array(list: unknown[], at: number): number {
    const { length } = list;
    if (hasHoles(list)) return DECLINED;
    // It has any extra fields too, and unlike `Object.keys` it makes no string for each index.
    const items = Object.values(list);
    if (items.length === length) return this.#items(ARRAY, list, items, at);
    const keysLeft = Object.keys(list);
    unfinished.push({ object: list, at, count: 0, declined: items[0], keysLeft, items });
    return DECLINED;
  }

  #collection(tag: number, object: object, at: number): number {
    const isReal = tag === MAP ? types.isMap(object) : types.isSet(object);
    if (!isReal || this.#readerRevision() < 2) return DECLINED;
    return this.#items(tag, object, tag === MAP ? itemsOfMap(object) : itemsOfSet(object), at);
  }

  #items(tag: number, object: object, items: readonly unknown[], at: number): number {
    const { length } = items;
    scratch.words[at] = (length << 4) | tag;
    let next = at + 1;
    for (let i = 0; i < length; i++) {
      const item = items[i];
      next = this.#value(item, next);
      if (next !== DECLINED) continue;
      unfinished.push({ object, at, count: i, declined: item, keysLeft: undefined, items });
      break;
    }
    return next;
  }

  #fields(object: object, at: number): number {
    let count = 0;
    let next = at + 1;
    let keysLeft: string[] | undefined;
    for (const key in object) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: V8 folds this form away inside for-in
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      if (keysLeft !== undefined) {
        keysLeft.push(key); // Listing them anew would show those that a getter has added.
        continue;
      }
      const value = (object as Record<string, unknown>)[key];
      next = this.#key(key, count, next);
      if (next !== DECLINED) next = this.#value(value, next);
      if (next !== DECLINED) {
        count++;
      } else {
        keysLeft = [key];
        unfinished.push({ object, at, count, declined: value, keysLeft });
      }
    }
    scratch.words[at] = (count << 4) | OBJECT;
    return count > 0 || looksPlain(object) ? next : DECLINED;
  }

  #key(key: string, position: number, at: number): number {
    const { keys } = this;
    const guess = this.#keyAfter[this.#lastKey] as number;
    const index = guess < keys.length && keys[guess] === key ? guess : this.#keyIndex.get(key);
    if (index !== undefined) {
      this.#keyAfter[this.#lastKey] = index;
      this.#lastKey = index;
      scratch.words[at] = (index << 4) | KEY;
      return at + 1;
    }
    if (key === '__proto__') return DECLINED; // Assigning it would set the copy's prototype.
    if (
      keys.length >= MAX_KEYS ||
      key.length > LONGEST_TABLE_KEY ||
      position >= MOST_TABLE_FIELDS
    ) {
      return this.#string(STRING, key, at);
    }
    this.#keyIndex.set(key, this.keys.push(key) - 1);
    return this.#string(NEW_KEY, key, at);
  }

  #date(date: object, at: number): number {
    if (!types.isDate(date) || this.#readerRevision() < 1) return DECLINED;
    scratch.words[at] = DATE;
    return encodeNumber(Date.prototype.getTime.call(date), scratch.words, at + 1);
  }

  #view(view: ArrayBufferView, prototype: object | null, at: number): number {
    const revision = this.#readerRevision();
    if (prototype === Buffer.prototype) return revision < 1 ? DECLINED : encodeBuffer(view, at);
    if (prototype === Uint8Array.prototype && isWholeBytes(view)) return encodeWholeBytes(view, at);
    const next = revision < 3 ? DECLINED : beginView(view, prototype, at);
    return next === DECLINED ? DECLINED : this.#value(view.buffer, next);
  }
}

/** Returns the new length. */
function announceRepeats(length: number): number {
  scratch.words.copyWithin(1, 0, length);
  scratch.words[0] = HAS_REPEATS;
  return length + 1;
}
