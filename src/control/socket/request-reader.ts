import type { Socket } from 'node:net';
import { LineSplitter } from '../../base/text/line-splitter.js';
import { type PendingTimer, runEvery } from '../../engine/time/timers.js';
import type { ConcurrencyLimit } from './concurrency-limit.js';

/** Room for the largest payload, with every character escaped. */
const LONGEST_REQUEST = 8 * 2 ** 20;
/** A longer request needs one of the few places for long ones, from here until it is answered. */
export const SHORT_REQUEST = 2 ** 16;
const CHECK_MS = 250;
const MAX_IDLE_CHECKS = 4;
const NEWLINE = 10;
const NOTHING: Buffer = Buffer.alloc(0);

export interface RequestTaker {
  /** Asked before each request. After a no, reading goes on at the next `read`. */
  hasRoom(): boolean;
  /** Resolves when the request has been answered. */
  take(line: Buffer): Promise<void>;
  refuse(message: string): void;
  /** The reader has become held up, or has reached the end. */
  onStop(): void;
}

/** Reads one client's requests, no faster than there is room for them. */
export class RequestReader {
  state: 'reading' | 'held' | 'ended' = 'reading';
  readonly #socket: Socket;
  readonly #longPlaces: ConcurrencyLimit;
  readonly #taker: RequestTaker;
  readonly #lines = new LineSplitter(LONGEST_REQUEST, (line, whole) => this.#onLine(line, whole));
  #unread = NOTHING;
  /** Of the line that has been begun. */
  #bytes = 0;
  #place: 'none' | 'asked' | 'taken' = 'none';
  #checks: PendingTimer | undefined;
  #idleChecks = 0;

  constructor(socket: Socket, longPlaces: ConcurrencyLimit, taker: RequestTaker) {
    this.#socket = socket;
    this.#longPlaces = longPlaces;
    this.#taker = taker;
    socket.on('data', (chunk) => {
      this.#idleChecks = 0;
      this.#unread = this.#unread.length === 0 ? chunk : Buffer.concat([this.#unread, chunk]);
      this.read();
    });
    socket.on('end', () => this.read()).on('close', () => this.close());
  }

  read(): void {
    while (this.state !== 'ended' && this.#unread.length > 0) {
      const length = this.#unread.indexOf(NEWLINE) + 1 || this.#unread.length;
      if (!this.#hasRoomFor(length)) {
        this.#socket.pause();
        this.#stop('held');
        return;
      }
      const piece = this.#unread.subarray(0, length);
      this.#unread = length < this.#unread.length ? this.#unread.subarray(length) : NOTHING;
      this.#bytes += length;
      this.#lines.push(piece);
    }
    if (this.state === 'ended') return;
    if (this.#socket.readableEnded) {
      this.#lines.end();
      this.#stop('ended');
    } else {
      this.state = 'reading';
      this.#socket.resume();
    }
  }

  /** Takes no more requests, and lets go of the one that has been begun. */
  close(): void {
    this.state = 'ended';
    this.#socket.pause();
    this.#lines.discard();
    if (this.#detachPlace()) this.#longPlaces.leave();
  }

  #stop(state: 'held' | 'ended'): void {
    if (this.state === state) return;
    this.state = state;
    this.#taker.onStop();
  }

  #hasRoomFor(length: number): boolean {
    if (this.#bytes === 0 && this.#place === 'none' && !this.#taker.hasRoom()) return false;
    if (this.#bytes + length <= SHORT_REQUEST || this.#place === 'taken') return true;
    if (this.#place === 'none') void this.#takePlace();
    return false;
  }

  async #takePlace(): Promise<void> {
    this.#place = 'asked';
    await this.#longPlaces.enter();
    if (this.state === 'ended') return this.#longPlaces.leave();
    this.#place = 'taken';
    this.#idleChecks = 0;
    this.#checks = runEvery(CHECK_MS, () => {
      if (++this.#idleChecks >= MAX_IDLE_CHECKS && this.#longPlaces.waiting > 0)
        this.#taker.refuse('A long request was left unfinished while others were waiting');
    });
    this.read();
  }

  /** Returns whether there was a place, which the caller must then leave. */
  #detachPlace(): boolean {
    if (this.#place !== 'taken') return false;
    this.#checks?.cancel();
    this.#place = 'none';
    return true;
  }

  #onLine(line: Buffer, whole: boolean): void {
    this.#bytes = 0;
    if (!whole) this.#taker.refuse('The request is longer than the limit of 8 MiB');
    if (this.state === 'ended' || line.length === 0) return;
    const hadPlace = this.#detachPlace();
    void this.#taker.take(line).then(() => hadPlace && this.#longPlaces.leave());
  }
}
