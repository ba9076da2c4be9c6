// Layout: `#starts` has an entry for each value. One of 0 or more is where the value's compact
// encoding begins in `#words`. A negative one is the complement of its index in `#packed`.
// The contents of a packed value's buffers lie in `#words` too, between the encodings.
//
// `clear` keeps the memory of `#starts` and `#words`, so a flood that reuses its lists allocates
// nothing. Invariant: no value that `read` returns refers to that memory.

import { Decoder, decodeLarge, type LargeEncoding } from './decoder.js';
import { type Encoder, encodeNumber, MAX_NUMBER_WORDS } from './encoding.js';
import type { ByteStore } from './saved-memory.js';
import { scratch } from './scratch.js';
import { LONGEST_LOOP } from './word-copies.js';

const NO_WORDS = new Int32Array(0);
const FIRST_WORDS = 256;
/** A buffer that would end beyond this gets memory of its own, so that a list stays small. */
const MOST_WORDS = 2 ** 19;

interface Restorable {
  restore(): unknown;
}

/**
 * Private copies of values that one channel has sent, in case they must be sent again elsewhere.
 * `Channel.sendKeeping` appends to it. It stays readable after the channel has closed.
 */
export class SpareCopies implements ByteStore {
  length = 0;
  readonly #starts: number[] = [];
  /** Has nothing in the place of a value that cannot be sent again. */
  #packed: (Restorable | undefined)[] = [];
  #words = NO_WORDS;
  #used = 0;
  #keys: string[] = [];
  #decoder: Decoder | undefined;

  /** @param before The list that this one follows in a flood, and will be about as large as. */
  constructor(before?: SpareCopies) {
    if (before && before.#used > 0) this.#words = new Int32Array(before.#used + FIRST_WORDS);
  }

  get packedCount(): number {
    return this.#packed.length;
  }

  /** Two reads of one value may share memory, so move that of only the last. */
  read(index: number): unknown {
    if (index >= this.length || !this.canResend(index))
      throw new RangeError(`There is no spare copy ${index}`);
    const start = this.#starts[index] as number;
    if (start < 0) return this.#packed[~start]?.restore();
    this.#decoder ??= new Decoder(this.#keys);
    return this.#decoder.decode(this.#words, start);
  }

  /** Reads the newest value and lets go of it. Its index stays in use. */
  takeLast(): unknown {
    const index = this.length - 1;
    const value = this.read(index);
    const start = this.#starts[index] as number;
    if (start < 0) this.#packed.pop();
    else this.#used = start;
    this.length--;
    this.addPacked(undefined);
    return value;
  }

  canResend(index: number): boolean {
    const start = this.#starts[index] as number;
    return start >= 0 || this.#packed[~start] !== undefined;
  }

  addNumber(value: number): void {
    const start = this.#add(MAX_NUMBER_WORDS);
    this.#used = encodeNumber(value, this.#words, start);
  }

  /** Keeps the value that has just been encoded, and copies it to `frame[at]` in the same pass. */
  addEncoded({ keys }: Encoder, length: number, frame: Int32Array, at: number): void {
    const { words } = scratch;
    // Both copies begin at an even word, or both at an odd one. word-copies.ts says why.
    if (length > LONGEST_LOOP) this.#used += (this.#used ^ at) & 1;
    const start = this.#add(length);
    const own = this.#words;
    if (length > LONGEST_LOOP) {
      own.set(words.subarray(0, length), start);
      frame.set(own.subarray(start, start + length), at);
    } else {
      for (let i = 0; i < length; i++) frame[at + i] = own[start + i] = words[i] as number;
    }
    this.#used = start + length;
    if (keys === this.#keys) return;
    this.#keys = keys;
    this.#decoder = undefined;
  }

  addLarge({ words, keys }: LargeEncoding): void {
    const copy = { words: words.slice(), keys };
    this.addPacked({ restore: () => decodeLarge(copy) });
  }

  /** @param value Nothing if something that cannot be copied, such as a port, was moved with it. */
  addPacked(value: Restorable | undefined): void {
    this.#starts[this.length++] = ~this.#packed.length;
    this.#packed.push(value);
  }

  copyOf(bytes: Uint8Array): Uint8Array {
    const start = this.#used;
    const end = start + Math.ceil(bytes.length / 4);
    if (end > MOST_WORDS) return bytes.slice();
    if (end > this.#words.length) this.#grow(end);
    this.#used = end;
    const copy = new Uint8Array(this.#words.buffer, 4 * start, bytes.length);
    copy.set(bytes);
    return copy;
  }

  clear(): void {
    this.length = this.#used = 0;
    this.#packed = [];
  }

  /** Returns where to write a value of up to this length. */
  #add(length: number): number {
    const start = this.#used;
    if (start + length > this.#words.length) this.#grow(start + length);
    this.#starts[this.length++] = start;
    return start;
  }

  #grow(needed: number): void {
    const words = new Int32Array(Math.max(2 * needed, FIRST_WORDS));
    words.set(this.#words.subarray(0, this.#used));
    this.#words = words;
  }
}
