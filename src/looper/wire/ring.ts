// A single-writer, single-reader queue of frames in shared memory.
//
// Layout, in 32-bit words:
//   0     WRITTEN   words published so far, modulo 2³⁰
//   1     NUMBER    how many rings came before this one; always 0 from the first release
//   16    READ      words the reader is done with; on a cache line of its own
//   32    SLEEPING  ASLEEP if the reader must be notified of any frame, DOZING if only of an urgent
//                   one; likewise
//   48…   the frames; their space is a power of two
//
// A frame is contiguous, and its first word holds its length (see `frameHeader`). Two markers take
// the place of a frame: WRAP says that the rest of the space is unused, and JUMP says that this
// ring was full and the next frame is in a new one. That is how a writer never has to wait or yield.
//
// Invariant: one word is always left free, so a JUMP always fits.

import { setTimeout } from 'node:timers';

const WRITTEN = 0;
const NUMBER = 1;
const READ = 16;
const SLEEPING = 32;
const START = 48;
const POSITION = 2 ** 30 - 1;
const ASLEEP = 1;
const DOZING = 2;
const WRAP = -1;
const JUMP = -2;

// An atomic store stalls until the frame's cache line has come back from the reader's core, which
// costs more than the rest of a post. x64 keeps stores in order by itself, so there a plain one
// does. The one thing lost is that the writer may look at SLEEPING a moment before its frame shows,
// just as the reader falls asleep. The reader looks again once its wait is set up, which all but
// closes that gap, and a last time after SECOND_LOOK_MS. A timeout on each wait would do as well,
// but on one core a round trip then takes about half as long again.
const STORES_KEEP_ORDER = process.arch === 'x64';
const SECOND_LOOK_MS = 10;

export const FIRST_RING_WORDS = 2 ** 14;
const LARGEST_RING_WORDS = 2 ** 20;

/** What a closed reader looks at, and where the frames of a closed writer go. */
const NOTHING_TO_READ = new Int32Array(START);
let discarded = new Int32Array(START);

export function createRing(words: number): SharedArrayBuffer {
  return new SharedArrayBuffer(4 * (START + words));
}

/** Its place among the rings that a writer has announced, from 0, if the writer says. */
export function ringNumber(ring: SharedArrayBuffer): number | undefined {
  const before = new Int32Array(ring)[NUMBER] as number;
  return before === 0 ? undefined : before - 1;
}

export function frameHeader(kind: number, words: number): number {
  return (words << 8) | kind;
}

export function frameKind(header: number): number {
  return header & 0xff;
}

export function frameLength(header: number): number {
  return header >> 8;
}

function wake(words: Int32Array): void {
  Atomics.store(words, SLEEPING, 0);
  Atomics.notify(words, SLEEPING);
}

export class RingWriter {
  words: Int32Array;
  #size = 0;
  #written = 0;
  /** The last READ seen. Looking again costs a cache miss, so it waits until space runs out. */
  #read = 0;
  #closed = false;
  readonly #announce: (ring: SharedArrayBuffer) => void;

  /** @param announce Sends a new ring to the reader. */
  constructor(ring: SharedArrayBuffer, announce: (ring: SharedArrayBuffer) => void) {
    this.words = new Int32Array(ring);
    this.#size = this.words.length - START;
    this.#announce = announce;
  }

  /** Returns where in `words` to write a frame of up to this length. Follow it with `commit`. */
  reserve(length: number): number {
    const offset = this.#written & (this.#size - 1);
    if (offset + length <= this.#size && this.#fits(length)) return START + offset;
    return this.#makeSpace(offset, length);
  }

  /** Lets go of the ring. Later frames are discarded. */
  close(): void {
    this.words = discarded;
    this.#size = 0;
    this.#closed = true;
  }

  #makeSpace(offset: number, length: number): number {
    if (this.#closed) {
      if (discarded.length < START + length) discarded = new Int32Array(START + length);
      this.words = discarded;
      return START;
    }
    const skipped = offset + length > this.#size ? this.#size - offset : 0;
    if (!this.#fits(skipped + length)) {
      this.#read = Atomics.load(this.words, READ);
      if (!this.#fits(skipped + length)) return this.#jump(offset, length);
    }
    if (skipped === 0) return START + offset;
    this.words[START + offset] = WRAP;
    this.#written = (this.#written + skipped) & POSITION;
    return START;
  }

  commit(length: number, canWait = false): void {
    this.#written = (this.#written + length) & POSITION;
    const { words } = this;
    const toWake = canWait ? ASLEEP : ASLEEP | DOZING;
    if (STORES_KEEP_ORDER) {
      words[WRITTEN] = this.#written;
      if (((words[SLEEPING] as number) & toWake) === 0) return;
    }
    this.#commitAtomically(toWake);
  }

  #commitAtomically(toWake: number): void {
    const { words } = this;
    Atomics.store(words, WRITTEN, this.#written);
    if ((Atomics.load(words, SLEEPING) & toWake) !== 0) wake(words);
  }

  #fits(length: number): boolean {
    return ((this.#written - this.#read) & POSITION) + length < this.#size;
  }

  #jump(offset: number, length: number): number {
    let size = Math.min(4 * this.#size, LARGEST_RING_WORDS);
    while (size <= length) size *= 2;
    const ring = createRing(size);
    const words = new Int32Array(ring);
    words[NUMBER] = (this.words[NUMBER] as number) + 1;
    this.#announce(ring);
    this.words[START + offset] = JUMP;
    this.commit(1);
    this.words = words;
    this.#size = size;
    this.#written = this.#read = 0;
    return START;
  }
}

export class RingReader {
  words: Int32Array;
  #size = 0;
  #read = 0;
  /** The last WRITTEN seen. */
  #written = 0;
  #sleeps = 0;
  #willLookAgain = false;
  readonly #nextRing: () => SharedArrayBuffer | undefined;

  /** @param nextRing Returns nothing if the ring has not come. It is asked again by `next`. */
  constructor(ring: SharedArrayBuffer, nextRing: () => SharedArrayBuffer | undefined) {
    this.words = new Int32Array(ring);
    this.#size = this.words.length - START;
    this.#nextRing = nextRing;
  }

  get hasMore(): boolean {
    return this.#read !== Atomics.load(this.words, WRITTEN);
  }

  /** Takes in what has been published. `next` stops there, so a fast writer cannot hold it. */
  refresh(): void {
    this.#written = Atomics.load(this.words, WRITTEN);
  }

  /** Returns where in `words` the next frame is, or -1. It stays intact until `release`. */
  next(): number {
    while (this.#read !== this.#written) {
      const offset = this.#read & (this.#size - 1);
      const header = this.words[START + offset] as number;
      if (header === JUMP) {
        const ring = this.#nextRing();
        if (!ring) break;
        this.wake(); // A wait on the old ring would never end.
        this.words = new Int32Array(ring);
        this.#size = this.words.length - START;
        this.#read = 0;
        this.refresh();
      } else if (header === WRAP) {
        this.#read = (this.#read + this.#size - offset) & POSITION;
      } else {
        this.#read = (this.#read + frameLength(header)) & POSITION;
        return START + offset;
      }
    }
    return -1;
  }

  /** How many words follow the last frame, before the published ones or the space end. */
  get readable(): number {
    return Math.min((this.#written - this.#read) & POSITION, -this.#read & (this.#size - 1));
  }

  /** Passes over frames that the caller has read from `words` itself. */
  skip(length: number): void {
    this.#read = (this.#read + length) & POSITION;
  }

  /** Makes the frame that `next` has just returned the next one again. */
  putBack(header: number): void {
    this.skip(-frameLength(header));
  }

  /** Resolves when there is more to read, or after `wake`. */
  async sleep(): Promise<void> {
    const { words } = this;
    Atomics.store(words, SLEEPING, ASLEEP);
    if (this.hasMore) return;
    this.#sleeps++;
    if (STORES_KEEP_ORDER && !this.#willLookAgain) this.#lookAgainLater();
    await Atomics.waitAsync(words, SLEEPING, ASLEEP).value;
  }

  #lookAgainLater(): void {
    const sleeps = this.#sleeps;
    const look = () => {
      this.#willLookAgain = false;
      if (this.hasMore) this.wake();
      else if (this.#sleeps !== sleeps) this.#lookAgainLater();
    };
    this.#willLookAgain = true;
    setTimeout(look, SECOND_LOOK_MS).unref();
  }

  /** Blocks for at most `ms`, or until a frame that cannot wait. No `sleep` may be under way. */
  doze(ms: number): void {
    const { words } = this;
    Atomics.store(words, SLEEPING, DOZING);
    if (!this.hasMore) Atomics.wait(words, SLEEPING, DOZING, ms);
    Atomics.store(words, SLEEPING, 0);
  }

  wake(): void {
    wake(this.words);
  }

  release(): void {
    Atomics.store(this.words, READ, this.#read);
  }

  /** Lets go of the ring. There is nothing to read from then on. */
  close(): void {
    this.wake(); // A waiter would keep the ring from being freed.
    this.words = NOTHING_TO_READ;
    this.#read = this.#written = 0;
  }
}
