// However many slots of a schedule pass unseen, they leave one run or one record. This says how many.

import { now } from '../../base/clock.js';

export interface PassedSlots {
  readonly count: number;
  /** Such as "6 slots, from … to …". */
  readonly words: string;
}

/** How many late slots in a row `catchUp: all` runs. */
export const MAX_CAUGHT_UP = 1000;

const MOST_COUNTED = 1000;
/** Each slot takes 0.2 ms to find, and thousands of jobs can have missed thousands. */
const ALLOWANCE = { slots: 5000, ms: 10_000 };
let allowance = { slots: 0, since: -Infinity };

type SlotAfter = (time: number) => number | undefined;

/** The schedule as its jitter has it fire. */
export function withDelay(slotAfter: SlotAfter, delay = 0): SlotAfter {
  return (time) => {
    const slot = slotAfter(time - delay);
    return slot === undefined ? undefined : slot + delay;
  };
}

/** Counts the slots from `first` up to `until`. */
export function passedSlots(slotAfter: SlotAfter, first: number, until: number): PassedSlots {
  if (Math.abs(now() - allowance.since) > ALLOWANCE.ms)
    allowance = { slots: ALLOWANCE.slots, since: now() };
  const most = Math.min(allowance.slots, MOST_COUNTED);
  let [count, last] = [1, first];
  for (let slot = slotAfter(last); slot !== undefined && slot <= until; slot = slotAfter(last)) {
    if (count >= most)
      return { count: count + 1, words: `${count + 1} or more slots, from ${iso(first)} on` };
    [count, last] = [count + 1, slot];
    allowance.slots--;
  }
  const words =
    count === 1 ? `the slot ${iso(first)}` : `${count} slots, ${iso(first)} to ${iso(last)}`;
  return { count, words };
}

/** @param cause Such as "the daemon was not running". */
export function missedSlots(cause: string, { count, words }: PassedSlots): string {
  return `${cause} at ${words} (catchUp would run ${count === 1 ? 'it late' : 'the first'})`;
}

export function pastCatchingUp({ words }: PassedSlots): string {
  return `catchUp has run its limit of ${MAX_CAUGHT_UP} late slots, and leaves ${words} to "loopd backfill"`;
}

function iso(time: number): string {
  return new Date(time).toISOString().replace('.000', '');
}
