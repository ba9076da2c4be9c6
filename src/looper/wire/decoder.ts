// Reads the compact encoding, which tags.ts describes.

import { Buffer } from 'node:buffer';
import { CONSTANTS, Tag, TYPED_ARRAYS } from './tags.js';

const { INTEGER, DOUBLE, STRING, BYTES, BUFFER, DATE, ARRAY, OBJECT, KEY, NEW_KEY } = Tag;
const { MAP, SET, TYPED } = Tag;

const NO_WORDS = new Int32Array(0);
const NO_BYTES = Buffer.alloc(0);
/** Up to this length a loop beats a call into Node. */
const SHORT_STRING = 12;
/** A list of each length, so that a short string is made in one go. */
const UNITS = Array.from({ length: SHORT_STRING + 1 }, (_, length) =>
  Array.from({ length }, () => 0),
);
const double = new Float64Array(1);
const doubleWords = new Int32Array(double.buffer);

/** V8 has one copy of each name of a property, and is quick to store under only that one. */
function asPropertyName(key: string): string {
  return Object.keys({ [key]: 0 })[0] as string;
}

export class Decoder {
  readonly #keys: string[];
  readonly #learnsKeys: boolean;
  #words: Int32Array = NO_WORDS;
  #bytes: Buffer = NO_BYTES;
  #at = 0;

  /** @param keys An encoder's table, to decode its values on its own thread and in any order. */
  constructor(keys?: string[]) {
    this.#keys = keys ?? [];
    this.#learnsKeys = keys === undefined;
  }

  /** Lets go of the memory that it last read. */
  release(): void {
    this.#words = NO_WORDS;
    this.#bytes = NO_BYTES;
  }

  decode(words: Int32Array, at: number): unknown {
    const word = words[at] as number;
    return (word & 15) === INTEGER ? word >> 4 : this.#decodeAny(words, at);
  }

  #decodeAny(words: Int32Array, at: number): unknown {
    if (words !== this.#words) {
      this.#words = words;
      this.#bytes = Buffer.from(words.buffer);
    }
    this.#at = at;
    return this.#value();
  }

  #value(): unknown {
    const word = this.#words[this.#at++] as number;
    const operand = word >> 4;
    switch (word & 15) {
      case INTEGER:
        return operand;
      case DOUBLE:
        doubleWords[0] = this.#words[this.#at++] as number;
        doubleWords[1] = this.#words[this.#at++] as number;
        return double[0];
      case STRING:
        return this.#string(operand);
      case KEY:
        return this.#keys[operand];
      case NEW_KEY: {
        const key = this.#string(operand);
        if (this.#learnsKeys) this.#keys.push(asPropertyName(key));
        return key;
      }
      case OBJECT:
        return this.#object(operand);
      case ARRAY: {
        const list: unknown[] = [];
        for (let i = 0; i < operand; i++) list.push(this.#value());
        return list;
      }
      case MAP:
        return this.#map(operand);
      case SET:
        return this.#set(operand);
      case DATE:
        return new Date(this.#value() as number);
      case BYTES:
        return new Uint8Array(this.#byteRange(operand));
      case TYPED: {
        const TypedArray = TYPED_ARRAYS[operand & 15] as Float64ArrayConstructor;
        return new TypedArray(new Uint8Array(this.#byteRange(operand >> 4)).buffer);
      }
      case BUFFER: {
        const buffer = Buffer.alloc(operand); // Unlike `from`, this never uses the pool.
        buffer.set(this.#byteRange(operand));
        return buffer;
      }
      default:
        return CONSTANTS[operand];
    }
  }

  /** V8 learns a store by its place in the code. In a flood, each of these sees only one key. */
  #object(fields: number): object {
    const object: Record<string, unknown> = {};
    if (fields > 0) object[this.#key()] = this.#value();
    if (fields > 1) object[this.#key()] = this.#value();
    if (fields > 2) object[this.#key()] = this.#value();
    if (fields > 3) object[this.#key()] = this.#value();
    for (let i = 4; i < fields; i++) object[this.#key()] = this.#value();
    return object;
  }

  #key(): string {
    const word = this.#words[this.#at] as number;
    if ((word & 15) !== KEY) return this.#value() as string;
    this.#at++;
    return this.#keys[word >> 4] as string;
  }

  #map(items: number): Map<unknown, unknown> {
    const map = new Map();
    for (let i = 0; i < items; i += 2) map.set(this.#value(), this.#value());
    return map;
  }

  #set(size: number): Set<unknown> {
    const set = new Set();
    for (let i = 0; i < size; i++) set.add(this.#value());
    return set;
  }

  #byteRange(length: number): Uint8Array {
    const start = 4 * this.#at;
    this.#at += (length + 3) >> 2;
    return this.#bytes.subarray(start, start + length);
  }

  #string(length: number): string {
    const at = this.#at;
    this.#at += (length + 1) >> 1;
    if (length > SHORT_STRING) return this.#bytes.toString('utf16le', 4 * at, 4 * at + 2 * length);
    const words = this.#words;
    const units = UNITS[length] as number[];
    for (let i = 0; i < length; i++) {
      units[i] = ((words[at + (i >> 1)] as number) >> (16 * (i & 1))) & 0xffff;
    }
    return String.fromCharCode.apply(undefined, units);
  }
}
