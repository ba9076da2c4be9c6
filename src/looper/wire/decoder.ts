// Reads the compact encoding, which tags.ts describes.

import { Buffer } from 'node:buffer';
import { CONSTANTS, HAS_REPEATS, Tag, VIEW_CLASSES, WideTag } from './tags.js';
import { fillFromShared } from './word-copies.js';

const { INTEGER, DOUBLE, STRING, BYTES, BUFFER, DATE, ARRAY, OBJECT, KEY, NEW_KEY } = Tag;
const { MAP, SET, TYPED, WIDE, AGAIN } = Tag;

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

function viewClass(kind: number): Float64ArrayConstructor {
  return VIEW_CLASSES[kind] as Float64ArrayConstructor;
}

/** A value that is too large for a ring, with all that is needed to read it. */
export interface LargeEncoding {
  readonly words: Int32Array;
  readonly keys: readonly string[];
}

export function decodeLarge({ words, keys }: LargeEncoding): unknown {
  return new Decoder(keys.map(asPropertyName)).decode(words, 0);
}

export class Decoder {
  readonly #keys: string[];
  readonly #learnsKeys: boolean;
  #words: Int32Array = NO_WORDS;
  #bytes: Buffer = NO_BYTES;
  #at = 0;
  /** Those made so far, while a value that repeats some is read. */
  #objects: (object | undefined)[] | undefined = undefined;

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
    return words[at] === HAS_REPEATS ? this.#valueWithRepeats() : this.#value();
  }

  #valueWithRepeats(): unknown {
    this.#at++;
    this.#objects = [];
    try {
      return this.#value();
    } finally {
      this.#objects = undefined;
    }
  }

  #made<T extends object>(object: T): T {
    this.#objects?.push(object);
    return object;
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
        const list = this.#made<unknown[]>([]);
        for (let i = 0; i < operand; i++) list.push(this.#value());
        return list;
      }
      case MAP:
        return this.#map(operand);
      case SET:
        return this.#set(operand);
      case DATE:
        return this.#made(new Date(this.#value() as number));
      case BYTES: {
        const bytes = this.#fill(new Uint8Array(operand));
        this.#objects?.push(bytes, bytes.buffer);
        return bytes;
      }
      case TYPED:
        return new (viewClass(operand & 15))(this.#fill(new Uint8Array(operand >> 4)).buffer);
      case BUFFER:
        return this.#made(this.#fill(Buffer.allocUnsafeSlow(operand))); // It never uses the pool.
      case WIDE:
        return this.#wide(word & 255, word >> 8);
      case AGAIN:
        return this.#objects?.[operand];
      default:
        return CONSTANTS[operand];
    }
  }

  /** V8 learns a store by its place in the code. In a flood, each of these sees only one key. */
  #object(fields: number): object {
    const object = this.#made<Record<string, unknown>>({});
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
    const map = this.#made(new Map());
    for (let i = 0; i < items; i += 2) map.set(this.#value(), this.#value());
    return map;
  }

  #set(size: number): Set<unknown> {
    const set = this.#made(new Set());
    for (let i = 0; i < size; i++) set.add(this.#value());
    return set;
  }

  #wide(tag: number, operand: number): unknown {
    if (tag === WideTag.BIGINT) return BigInt(this.#value() as string);
    if (tag === WideTag.MEMORY) return this.#made(this.#fill(new Uint8Array(operand)).buffer);
    const place = (this.#objects?.push(undefined) ?? 0) - 1; // A view comes before its buffer.
    const [offset, length] = [this.#words[this.#at++], this.#words[this.#at++]];
    const view = new (viewClass(operand))(this.#value() as ArrayBuffer, offset, length);
    if (this.#objects) this.#objects[place] = view;
    return view;
  }

  #fill<T extends Uint8Array>(bytes: T): T {
    const start = 4 * this.#at;
    this.#at += (bytes.length + 3) >> 2;
    return fillFromShared(bytes, this.#bytes, start);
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
