// What a looper is doing, kept where another thread can read it while this one is stuck.
//
// Layout: doubles, then text.
//   0, 1       events that have not started: posted on this thread, and from others
//   2          events that have ended
//   3, 4       time spent busy before the present spell, and when that began, or 0
//   5          set by another thread that has sent a call to go ahead of the queue
//   6 + 2s     the label of the event in slot s, or 0. Slot 0 is the event on the stack, and the
//   7 + 2s     when it started                         others are async ones
// A label is the position and length of "Class\0method" in the text.
// Only the looper's own thread writes the rest. A reader may see an event that is half counted.

import { Buffer } from 'node:buffer';
import { systemNow } from '../../base/clock.js';

export const Cell = { OWN: 0, FOREIGN: 1, COMPLETED: 2, URGENT: 5, LABEL: 6, SINCE: 7 } as const;
const { OWN, FOREIGN, COMPLETED, LABEL, SINCE } = Cell;
const BUSY_MS = 3;
const BUSY_SINCE = 4;
const SLOTS = 257;
const CELLS = LABEL + 2 * SLOTS;
const TEXT_BYTES = 2 ** 14;
const LONGEST_LABEL = 512;
/** Stands for the names that no longer fit in the text. */
const UNNAMED = -1;

export const ACTIVITY_BYTES = 8 * CELLS + TEXT_BYTES;

export interface RunningEventStats {
  /** The name of the handler's class. */
  readonly handler: string;
  readonly method: string;
  /** How long it has been running. */
  readonly ms: number;
}

export interface LooperStats {
  /** Events that have not started, delayed ones included. */
  readonly pending: number;
  /** Events that have returned or thrown. */
  readonly completed: number;
  /** The share of its life, from 0 to 1, in which an event was running or awaiting. */
  readonly busy: number;
  /** That time in milliseconds. Subtract two readings for the share of a shorter period. */
  readonly busyMs: number;
  /** The events that have started and not ended, oldest first. */
  readonly running: readonly RunningEventStats[];
}

/** @internal */
export class Activity {
  readonly cells: Float64Array;
  readonly #text: Buffer;
  readonly #labels = new Map<string, number>();
  readonly #freedSlots: number[] = [];
  #slotsUsed = 1;
  #textUsed = 0;
  #busyDepth = 0;

  constructor(memory: ArrayBufferLike = new ArrayBuffer(ACTIVITY_BYTES)) {
    this.cells = new Float64Array(memory, 0, CELLS);
    this.#text = Buffer.from(memory, 8 * CELLS);
  }

  get pending(): number {
    const { cells } = this;
    return (cells[OWN] as number) + (cells[FOREIGN] as number);
  }

  get ownPending(): number {
    return this.#cell(OWN);
  }

  get completed(): number {
    return this.#cell(COMPLETED);
  }

  /** Whether an event is running or awaiting. */
  get isBusy(): boolean {
    return this.#cell(BUSY_SINCE) !== 0;
  }

  get busyMs(): number {
    const [before, since] = [this.#cell(BUSY_MS), this.#cell(BUSY_SINCE)];
    return since === 0 ? before : before + systemNow() - since;
  }

  get running(): RunningEventStats[] {
    const events: RunningEventStats[] = [];
    for (let at = 0; at < 2 * SLOTS; at += 2) {
      const [label, since] = [this.#cell(LABEL + at), this.#cell(SINCE + at)];
      if (label === 0) continue;
      const start = Math.floor(label / LONGEST_LABEL);
      const text = this.#text.toString('utf8', start, start + (label % LONGEST_LABEL));
      const [handler = '', method = ''] = label === UNNAMED ? [] : text.split('\0');
      events.push({ handler, method, ms: systemNow() - since });
    }
    return events.sort((a, b) => b.ms - a.ms);
  }

  add(cell: number, change: number): void {
    const { cells } = this;
    cells[cell] = (cells[cell] as number) + change;
  }

  labelFor(className: string, method: string): number {
    const name = `${className}\0${method}`;
    const known = this.#labels.get(name);
    if (known !== undefined) return known;
    if (this.#textUsed + LONGEST_LABEL > TEXT_BYTES) return UNNAMED;
    const length = this.#text.write(name, this.#textUsed, LONGEST_LABEL - 1);
    const label = this.#textUsed * LONGEST_LABEL + length;
    this.#textUsed += length;
    this.#labels.set(name, label);
    return label;
  }

  /** Pair with `endBusy`. Spells may overlap. */
  beginBusy(now: number): void {
    if (this.#busyDepth++ === 0) this.cells[BUSY_SINCE] = now;
  }

  endBusy(): void {
    if (--this.#busyDepth > 0) return;
    const { busyMs } = this;
    this.cells[BUSY_SINCE] = 0;
    this.cells[BUSY_MS] = busyMs;
  }

  /**
   * The event on the stack has ended.
   * @param isLast Its answer is about to be sent, and it must not show as running after that.
   */
  complete(isLast: boolean): void {
    const { cells } = this;
    if (isLast) cells[LABEL] = 0;
    cells[COMPLETED] = (cells[COMPLETED] as number) + 1;
  }

  /** The event on the stack goes on as an async one. Returns its slot, or 0 if none is free. */
  suspend(): number {
    const { cells } = this;
    const label = this.#cell(LABEL);
    const slot = this.#freedSlots.pop() ?? (this.#slotsUsed < SLOTS ? this.#slotsUsed++ : 0);
    cells[LABEL] = 0;
    this.#busyDepth++;
    if (slot === 0) return slot;
    cells[SINCE + 2 * slot] = this.#cell(SINCE);
    cells[LABEL + 2 * slot] = label;
    return slot;
  }

  completeAsync(slot: number): void {
    if (slot > 0) {
      this.cells[LABEL + 2 * slot] = 0;
      this.#freedSlots.push(slot);
    }
    this.add(COMPLETED, 1);
    this.endBusy();
  }

  #cell(at: number): number {
    return this.cells[at] as number;
  }
}

/** @internal */
export function busyShare(busyMs: number, bornAt: number): number {
  return Math.min(busyMs / (systemNow() - bornAt) || 0, 1);
}
