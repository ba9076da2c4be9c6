// V8 copies to and from shared memory a byte at a time, eight times as slowly, unless both sides
// lie alike within 8 bytes. These functions see to it that they do.

/** Up to this many words, a loop copies them sooner than a view of them is made. */
export const LONGEST_LOOP = 32;
/** With fewer bytes, a slow copy takes less time than two quick ones. */
const FEWEST_TO_STAGE = 256;
const STAGE_BYTES = 2 ** 14;

let stage: Uint8Array | undefined;

/** Copies the first `length` words into shared memory. It may leave `from` a word further on. */
export function moveToShared(from: Int32Array, length: number, to: Int32Array, at: number): void {
  if (length <= LONGEST_LOOP) {
    for (let i = 0; i < length; i++) to[at + i] = from[i] as number;
    return;
  }
  const start = at & 1;
  if (start > 0) from.copyWithin(start, 0, length);
  to.set(from.subarray(start, start + length), at);
}

/** Fills `to`, which begins where its memory does, from `start` on. */
export function fillFromShared<T extends Uint8Array>(to: T, from: Uint8Array, start: number): T {
  const { length } = to;
  const skew = start & 7;
  if (skew === 0 || length < FEWEST_TO_STAGE) {
    to.set(from.subarray(start, start + length));
    return to;
  }
  stage ??= new Uint8Array(STAGE_BYTES + 8);
  for (let done = 0; done < length; done += STAGE_BYTES) {
    const count = Math.min(STAGE_BYTES, length - done);
    stage.set(from.subarray(start + done, start + done + count), skew);
    to.set(stage.subarray(skew, skew + count), done);
  }
  return to;
}
