// Writes the compact encoding, which tags.ts describes.

import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { REVISION } from './counters.js';
import { Decoder } from './decoder.js';
import { type AlreadyRead, itemsOfMap, itemsOfSet, looksPlain } from './graph-copier.js';
import { isArguments } from './object-kind.js';
import { recoverReads, type Unfinished } from './recover-reads.js';
import { CONSTANTS, Tag, TYPED_ARRAYS } from './tags.js';
import { markOf } from './transfer.js';

const { CONSTANT, INTEGER, DOUBLE, STRING, BYTES, BUFFER, DATE, ARRAY, OBJECT, KEY, NEW_KEY } = Tag;
const { MAP, SET, TYPED } = Tag;

export const DECLINED = -1;
/** What is written before a value is declined is wasted, so this is small. */
const USUAL_WORDS = 2048;
/** Maps and sets raise the limit by their size, up to this, because the port is slow for them. */
const MAX_WORDS = 2 ** 18;
const WORDS_PER_ITEM = 16;
/** A map or a set with more is not likely to fit. */
const MAX_ITEMS = 2 ** 15;
const MAX_OBJECTS = 128;
const MAX_KEYS = 2048;
const LONGEST_TABLE_KEY = 64;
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

/** Up to this many words, a loop copies them sooner than a view of them is made. */
export const LONGEST_LOOP = 64;

/** Copies the first `length` words. */
export function copyWords(from: Int32Array, length: number, to: Int32Array, at: number): void {
  if (length > LONGEST_LOOP) to.set(from.subarray(0, length), at);
  else for (let i = 0; i < length; i++) to[at + i] = from[i] as number;
}

// A thread encodes one value at a time, so all its encoders work in the same memory. The slack in
// `words` lets a small value be written without a check.
const words = new Int32Array(MAX_WORDS + 4);
const bytes = Buffer.from(words.buffer);
const seen: (object | undefined)[] = new Array(MAX_OBJECTS).fill(undefined);
const unfinished: Unfinished[] = [];
const state = { busy: false, seenCount: 0, limit: USUAL_WORDS };

export class Encoder {
  /** The last value that any encoder encoded. */
  readonly words = words;
  /** The keys sent so far. */
  readonly keys: string[] = [];
  readonly #keyIndex = new Map<string, number>();
  /** For each key, the one that last followed it. Checking that guess is quicker than a look-up. */
  readonly #keyAfter = new Uint16Array(MAX_KEYS);
  #lastKey = 0;
  readonly #decoder = new Decoder(this.keys);
  readonly #readerRevision: () => number;
  #alreadyRead: AlreadyRead | undefined;

  /** @param readerRevision Says which tags the reader is known to understand. */
  constructor(readerRevision: () => number = () => REVISION) {
    this.#readerRevision = readerRevision;
  }

  /**
   * Returns the length in words, or DECLINED. The result must then be sent, since it may define
   * keys. An array given here is a list of arguments, known to have no holes or extra fields.
   */
  encode(value: unknown): number {
    if (state.busy) return DECLINED; // A getter is posting in the middle of a post.
    if (typeof value !== 'object') return this.#value(value, 0);
    const keyCount = this.keys.length;
    let length = DECLINED;
    state.busy = true;
    try {
      length = Array.isArray(value) ? this.#elements(value, 0) : this.#value(value, 0);
      if (unfinished.length > 0)
        this.#alreadyRead = recoverReads(words, this.#decoder, seen, unfinished);
      return length;
    } finally {
      state.busy = false;
      state.limit = USUAL_WORDS;
      while (state.seenCount > 0) seen[--state.seenCount] = undefined;
      if (length === DECLINED) this.#rollBack(keyCount);
    }
  }

  /** After DECLINED, the fields that were read on the way, so that no getter has to run twice. */
  takeAlreadyRead(): AlreadyRead | undefined {
    const read = this.#alreadyRead;
    this.#alreadyRead = undefined;
    return read;
  }

  #rollBack(keyCount: number): void {
    while (unfinished.length > 0) unfinished.pop();
    while (this.keys.length > keyCount) this.#keyIndex.delete(this.keys.pop() as string);
  }

  #value(value: unknown, at: number): number {
    if (at >= state.limit) return DECLINED;
    if (typeof value === 'number') return encodeNumber(value, words, at);
    if (typeof value === 'string') return this.#string(STRING, value, at);
    if (typeof value === 'object' && value !== null) return this.#object(value, at);
    const constant = CONSTANTS.indexOf(value as boolean);
    words[at] = (constant << 4) | CONSTANT;
    return constant < 0 ? DECLINED : at + 1;
  }

  #string(tag: number, text: string, at: number): number {
    const { length } = text;
    const end = at + 1 + ((length + 1) >> 1);
    if (end > state.limit) return DECLINED;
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

  #object(value: object, at: number): number {
    if (!markSeen(value) || types.isProxy(value) || markOf(value)) return DECLINED;
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) {
      return isArguments(value) ? DECLINED : this.#fields(value as Record<string, unknown>, at);
    }
    if (prototype === Array.prototype && Array.isArray(value)) {
      return value.length < USUAL_WORDS && isDense(value) ? this.#elements(value, at) : DECLINED;
    }
    if (prototype === Date.prototype) return this.#date(value, at);
    if (prototype === Map.prototype) return this.#collection(MAP, value, at);
    if (prototype === Set.prototype) return this.#collection(SET, value, at);
    if (prototype === Buffer.prototype) return this.#byteArray(BUFFER, value, at);
    if (prototype === Uint8Array.prototype) return this.#byteArray(BYTES, value, at);
    return types.isTypedArray(value) ? this.#typedArray(value, prototype, at) : DECLINED;
  }

  #elements(list: unknown[], at: number): number {
    const { length } = list;
    words[at] = (length << 4) | ARRAY;
    let next = at + 1;
    for (let i = 0; i < length; i++) {
      const item = list[i];
      next = this.#value(item, next);
      if (next !== DECLINED) continue;
      unfinished.push({ object: list, at, count: i, declined: item, keysLeft: undefined });
      break;
    }
    return next;
  }

  #collection(tag: number, object: object, at: number): number {
    const isReal = tag === MAP ? types.isMap(object) : types.isSet(object);
    if (!isReal || this.#readerRevision() < 2) return DECLINED;
    const items = tag === MAP ? itemsOfMap(object) : itemsOfSet(object);
    const { length } = items;
    state.limit = Math.min(state.limit + WORDS_PER_ITEM * length, MAX_WORDS);
    words[at] = (length << 4) | tag;
    let next = at + 1;
    for (let i = 0; i < length; i++) {
      const item = items[i];
      next = length > MAX_ITEMS ? DECLINED : this.#value(item, next);
      if (next !== DECLINED) continue;
      unfinished.push({ object, at, count: i, declined: item, keysLeft: undefined, items });
      break;
    }
    return next;
  }

  #fields(object: Record<string, unknown>, at: number): number {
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
      const value = object[key];
      next = this.#key(key, next);
      if (next !== DECLINED) next = this.#value(value, next);
      if (next !== DECLINED) {
        count++;
      } else {
        keysLeft = [key];
        unfinished.push({ object, at, count, declined: value, keysLeft });
      }
    }
    words[at] = (count << 4) | OBJECT;
    return count > 0 || looksPlain(object) ? next : DECLINED;
  }

  #key(key: string, at: number): number {
    const { keys } = this;
    const guess = this.#keyAfter[this.#lastKey] as number;
    const index = guess < keys.length && keys[guess] === key ? guess : this.#keyIndex.get(key);
    if (index !== undefined) {
      this.#keyAfter[this.#lastKey] = index;
      this.#lastKey = index;
      words[at] = (index << 4) | KEY;
      return at + 1;
    }
    if (key === '__proto__') return DECLINED; // Assigning it would set the copy's prototype.
    if (this.keys.length >= MAX_KEYS || key.length > LONGEST_TABLE_KEY) {
      return this.#string(STRING, key, at);
    }
    this.#keyIndex.set(key, this.keys.push(key) - 1);
    return this.#string(NEW_KEY, key, at);
  }

  #date(date: object, at: number): number {
    if (!types.isDate(date) || this.#readerRevision() < 1) return DECLINED;
    words[at] = DATE;
    return encodeNumber(Date.prototype.getTime.call(date), words, at + 1);
  }

  #byteArray(tag: number, array: object, at: number): number {
    if (!types.isUint8Array(array)) return DECLINED;
    const { length } = array;
    const end = at + 1 + Math.ceil(length / 4);
    // An empty one may be detached, which is an error.
    if (end > state.limit || length === 0) return DECLINED;
    const { buffer } = array;
    if (!(buffer instanceof ArrayBuffer) || markOf(buffer)) return DECLINED;
    if (tag === BUFFER ? this.#readerRevision() < 1 : !isAllOf(buffer, length)) return DECLINED;
    words[at] = (length << 4) | tag;
    bytes.set(array, 4 * (at + 1));
    return end;
  }

  #typedArray(array: NodeJS.TypedArray, prototype: object, at: number): number {
    const kind = TYPED_ARRAYS.findIndex((each) => each.prototype === prototype);
    if (kind < 0 || this.#readerRevision() < 2) return DECLINED;
    // The tag tells what it really is, if it was given another's prototype.
    if (array[Symbol.toStringTag] !== TYPED_ARRAYS[kind]?.name) return DECLINED;
    const { buffer, byteLength } = array;
    const end = at + 1 + Math.ceil(byteLength / 4);
    if (end > state.limit || byteLength === 0) return DECLINED;
    if (!(buffer instanceof ArrayBuffer) || markOf(buffer) || !isAllOf(buffer, byteLength))
      return DECLINED;
    words[at] = (byteLength << 8) | (kind << 4) | TYPED;
    bytes.set(new Uint8Array(buffer), 4 * (at + 1));
    return end;
  }
}

/** Whether a view of this length is all that there is to copy of `buffer`, and its only view. */
function isAllOf(buffer: ArrayBuffer, length: number): boolean {
  return buffer.byteLength === length && !buffer.resizable && markSeen(buffer);
}

function markSeen(object: object): boolean {
  const count = state.seenCount;
  for (let i = 0; i < count; i++) if (seen[i] === object) return false;
  if (count === MAX_OBJECTS) return false;
  seen[state.seenCount++] = object;
  return true;
}

/** Indexes come first among keys, so the last key tells whether there are holes or extra fields. */
function isDense(list: unknown[]): boolean {
  const keys = Object.keys(list);
  return keys.length === list.length && (keys.length === 0 || keys.at(-1) === `${list.length - 1}`);
}
