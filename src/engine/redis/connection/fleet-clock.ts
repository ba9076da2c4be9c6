import { now, SystemClock, threadClock, wallNow } from '../../../base/clock.js';

/** Within this, the machine's own clock is as good a guess. */
const SAME_MS = 5;
/** A machine's clock counts as off from here on. */
const OFF_MS = 2000;

/**
 * A fleet has one clock, which is that of its Redis. Scripts read it themselves. This follows it by the
 * monotonic clock between beats, for the times that a daemon works out.
 */
export class FleetClock {
  #origin = wallNow() - now();
  #offBy = 0;
  /** Whether no other daemon is known. */
  isAlone = false;
  /** Until Redis has told the time, this goes by the machine's clock. */
  isKnown = false;

  /** A test's virtual clock drives its daemon's runs in Redis too, as long as they are nobody else's. */
  get virtualTime(): number | undefined {
    return this.isAlone && !(threadClock.current instanceof SystemClock) ? wallNow() : undefined;
  }

  /** How far this machine's clock is ahead. It is 0 unless that is off, and changes only in steps. */
  get offBy(): number {
    const ahead = wallNow() - this.now();
    if (Math.abs(ahead - this.#offBy) >= OFF_MS)
      this.#offBy = Math.abs(ahead) < OFF_MS ? 0 : Math.round(ahead / 1000) * 1000;
    return this.#offBy;
  }

  now(): number {
    return this.read().fleet;
  }

  /** Both clocks at one moment. Two readings would differ by whatever time had passed between them. */
  read(): { wall: number; fleet: number } {
    const [earliest, wall, latest] = [this.realNow(), wallNow(), this.realNow()];
    const isSame =
      this.virtualTime !== undefined || (wall > earliest - SAME_MS && wall < latest + SAME_MS);
    return { wall, fleet: isSame ? wall : Math.floor(latest) };
  }

  /** What the clock of Redis reads, even under a virtual one. */
  realNow(): number {
    return now() + this.#origin;
  }

  /** Redis has read this time at some moment since `sentAt`. */
  hear(time: number, sentAt: number): void {
    this.isKnown = true;
    this.#origin = Math.min(Math.max(this.#origin, time - now()), time + 1 - sentAt);
  }
}
