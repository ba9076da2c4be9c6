import { type PendingTimer, runAfter } from '../../../engine/time/timers.js';
import type { WatchEvent } from '../../../fs/index.js';

const PAIRING_MS = 50;

/** Something that has gone from its path, and may turn up at another. */
export interface Departure {
  /** The first half of the move. There is none when the watched path itself leads elsewhere. */
  readonly from: WatchEvent | undefined;
  /** What was in it, each folder after its own contents. */
  readonly contents: WatchEvent[];
}

/** Pairs the two halves of each move. */
export class Moves {
  readonly #pending = new Map<number, Departure & { timer: PendingTimer }>();
  /** The cookie of the pending move from each path. */
  readonly #cookies = new Map<string, number>();
  readonly #onLeft: (departure: Departure) => void;

  /** @param onLeft Hears of a move whose second half did not come. */
  constructor(onLeft: (departure: Departure) => void) {
    this.#onLeft = onLeft;
  }

  begin(from: WatchEvent): void {
    this.#open(from.cookie, from);
    this.#cookies.set(from.path, from.cookie);
  }

  carry(event: WatchEvent): void {
    (this.#pending.get(event.cookie) ?? this.#open(event.cookie, undefined)).contents.push(event);
  }

  end(cookie: number): Departure | undefined {
    const departure = this.#pending.get(cookie);
    departure?.timer.cancel();
    this.#pending.delete(cookie);
    if (departure?.from) this.#cookies.delete(departure.from.path);
    return departure;
  }

  /** Something new is at the path, so what left it must be told of first. */
  settleAt(path: string): void {
    const cookie = this.#cookies.size > 0 ? this.#cookies.get(path) : undefined;
    if (cookie !== undefined) this.#giveUp(cookie);
  }

  settleAll(): void {
    for (const cookie of this.#pending.keys()) this.#giveUp(cookie);
  }

  #open(cookie: number, from: WatchEvent | undefined): Departure {
    // After a busy spell, timers come before the events that are waiting to be read.
    const timer = runAfter(PAIRING_MS, () => setImmediate(() => this.#giveUp(cookie)));
    const departure = { from, contents: [], timer };
    this.#pending.set(cookie, departure);
    return departure;
  }

  #giveUp(cookie: number): void {
    const departure = this.end(cookie);
    if (departure) this.#onLeft(departure);
  }
}
