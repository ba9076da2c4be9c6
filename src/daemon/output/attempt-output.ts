import { existsSync } from 'node:fs';
import type { StreamName } from '../../control/protocol/output-types.js';
import { type PendingTimer, runAfter } from '../../engine/time/timers.js';
import { encoded, FIRST_PLACE, placeFor, readPage, writeAt } from './output-file.js';
import { between, cutNear, endOf, joined, PAGE, type Piece } from './pieces.js';

/** Takes what one attempt prints, once its secrets are masked. */
export interface OutputSink {
  write(stream: StreamName, bytes: Buffer): void;
  end(): void;
}

/** What an attempt's output uses of the store that it is in. */
export interface Shelf {
  /** Does the write if the disk can spare that much, and returns whether it has. It never throws. */
  write(growth: number, write: () => void): boolean;
  onEnd(isSaved: boolean): void;
}

const SAVE_MS = 250;
const MOST_UNSAVED = 256 * 1024;
const LONGEST_END = 2 ** 20;

/**
 * Keeps the start and the end of an attempt's output, within a limit. The start is appended to the
 * run's file. The end is held in memory, and is written after the start again and again.
 */
export class AttemptOutput implements OutputSink {
  size = 0;
  readonly attempt: number;
  readonly #path: string;
  readonly #shelf: Shelf;
  readonly #most: number;
  readonly #endBytes: number;
  /** The offset at which the start is over. */
  #startLimit: number;
  /** All that is kept, and is not in the part of the file that stays. */
  #held: Piece[] = [];
  /** Where that part ends, and how much has been written after it. */
  #position: number | undefined;
  #endLength = 0;
  #timer: PendingTimer | undefined;

  constructor(path: string, attempt: number, most: number, shelf: Shelf) {
    this.#path = path;
    this.attempt = attempt;
    this.#shelf = shelf;
    this.#most = most;
    this.#endBytes = Math.min(Math.ceil(most / 2), LONGEST_END);
    this.#startLimit = most - this.#endBytes;
  }

  write(stream: StreamName, bytes: Buffer): void {
    const held = this.#held;
    held.push({ offset: this.size, stream, bytes });
    this.size += bytes.length;
    this.#timer ??= runAfter(SAVE_MS, () => this.#save());
    const { offset } = held[0] as Piece;
    if (offset < this.#startLimit && this.size - offset >= MOST_UNSAVED) this.#save();
    else if (offset >= this.#startLimit && this.size > this.#most)
      while (held[0] && endOf(held[0]) <= this.size - this.#endBytes) held.shift();
  }

  end(): void {
    this.#shelf.onEnd(this.#save());
  }

  read(from: number): Piece[] {
    const saved = readPage(this.#path, this.attempt, from, this.#position ?? 0);
    if (saved.length > 0) return saved;
    const [first] = between(this.#held, from);
    const page = first ? between(this.#held, from, first.offset + PAGE.bytes) : [];
    return joined(page).slice(0, PAGE.pieces);
  }

  #save(): boolean {
    this.#timer?.cancel();
    this.#timer = undefined;
    const pieces = joined(this.#held);
    if (this.size > this.#startLimit) this.#startLimit = cutNear(pieces, this.#startLimit, -1);
    const endFrom = this.size > this.#most ? cutNear(pieces, this.size - this.#endBytes, 1) : 0;
    const end = between(pieces, Math.max(endFrom, this.#startLimit));
    const start = encoded(this.attempt, between(pieces, 0, this.#startLimit));
    const all = Buffer.concat([start, encoded(this.attempt, end)]);
    const isSaved = this.#shelf.write(all.length - this.#endLength, () => {
      const position =
        this.#position ??
        (existsSync(this.#path) ? placeFor(this.#path, this.attempt) : FIRST_PLACE);
      writeAt(this.#path, position, all);
      [this.#position, this.#endLength] = [position + start.length, all.length - start.length];
    });
    if (!isSaved) this.#startLimit = Math.min(this.#startLimit, pieces[0]?.offset ?? 0);
    this.#held = isSaved ? end : between(pieces, Math.max(endFrom, this.size - LONGEST_END));
    return isSaved;
  }
}
