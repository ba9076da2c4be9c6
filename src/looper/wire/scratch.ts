// Where a value is encoded before it is sent. A thread encodes one at a time, so all its encoders
// work in the same memory. A large value gets more, for just as long as it takes to send it.

import { Buffer } from 'node:buffer';
import { SeenObjects } from './seen-objects.js';

/** In the place of a position or a length: the value has to go over the port. */
export const DECLINED = -1;
/** A value of up to this length can go into a ring. */
export const USUAL_WORDS = 2 ** 18;
const MOST_WORDS = 2 ** 26;
/** Lets a few words be written after one check. */
const SLACK = 8;
/** Beyond this a length does not fit into an operand. */
const LARGEST_PIECE_BYTES = 2 ** 22;
/** In the time of encoding one word of small values, this many bytes can be copied. */
const BYTES_PER_WORD = 32;

const usualWords = new Int32Array(USUAL_WORDS + SLACK);
const usualBytes = Buffer.from(usualWords.buffer);

export const seen = new SeenObjects();
export const scratch = { words: usualWords, bytes: usualBytes, limit: USUAL_WORDS, mayGrow: false };

/** Whether words up to `end` can be written. It may replace `scratch.words` and `scratch.bytes`. */
export function makeRoom(end: number): boolean {
  return end <= scratch.limit || grow(end);
}

function grow(end: number): boolean {
  if (!scratch.mayGrow || end > MOST_WORDS) return false;
  const limit = Math.min(Math.max(4 * scratch.limit, end), MOST_WORDS);
  const words = new Int32Array(limit + SLACK);
  words.set(scratch.words);
  scratch.words = words;
  scratch.bytes = Buffer.from(words.buffer);
  scratch.limit = limit;
  return true;
}

export function shrink(): void {
  scratch.words = usualWords;
  scratch.bytes = usualBytes;
  scratch.limit = USUAL_WORDS;
}

/**
 * Makes room for a word and this many bytes, and returns where they end. Declines a piece
 * over `most`, which the port carries sooner, unless that would waste much that is written.
 */
export function endOfPiece(at: number, bytes: number, most: number): number {
  if (bytes > most && bytes > Math.min(BYTES_PER_WORD * at, LARGEST_PIECE_BYTES)) return DECLINED;
  const end = at + 1 + ((bytes + 3) >> 2);
  return makeRoom(end) ? end : DECLINED;
}
