import { now } from '../../base/clock.js';
import { type PendingTimer, runAfter } from '../../engine/time/timers.js';
import type { HostedClass, Place } from './place.js';

/** An instance that is loaded, and has no event running. */
export interface Resident {
  readonly place: Place;
  /** What it has. If the store has another, it is loaded anew. */
  readonly state: string | undefined;
}

const IDLE_MS = 60_000;
const MAX_RESIDENTS = 10_000;
/** Of their states, as text. */
const MAX_LENGTH = 16 * 2 ** 20;

/** Which instances of one class are loaded, and where. Those that were used longest ago go first. */
export class Residents {
  readonly #hosted: HostedClass;
  readonly #byKey = new Map<string, Resident & { readonly since: number }>();
  #length = 0;
  #timer: PendingTimer | undefined;

  constructor(hosted: HostedClass) {
    this.#hosted = hosted;
  }

  /** The caller then either puts it back, or has its place drop it. */
  take(key: string): Resident | undefined {
    const resident = this.#byKey.get(key);
    if (!resident) return undefined;
    this.#byKey.delete(key);
    this.#length -= resident.state?.length ?? 0;
    return resident.place.isRetired ? undefined : resident;
  }

  put(key: string, place: Place, state: string | undefined): void {
    this.#byKey.set(key, { place, state, since: now() });
    this.#length += state?.length ?? 0;
    // A quarter at a time, since each drop is a message.
    if (this.#byKey.size > MAX_RESIDENTS || this.#length > MAX_LENGTH) this.shrinkTo(0.75);
    this.#timer ??= runAfter(IDLE_MS, () => this.#dropIdle());
  }

  shrinkTo(share: number): void {
    const [size, length] = [this.#byKey.size * share, this.#length * share];
    this.#dropWhile(() => this.#byKey.size > size || this.#length > length);
  }

  close(): void {
    this.#timer?.cancel();
  }

  #dropIdle(): void {
    this.#dropWhile((since) => now() - since >= IDLE_MS);
    this.#timer = this.#byKey.size > 0 ? runAfter(IDLE_MS, () => this.#dropIdle()) : undefined;
  }

  #dropWhile(mustGo: (since: number) => boolean): void {
    const byPlace = new Map<Place, string[]>();
    for (const [key, { place, since }] of this.#byKey) {
      if (!mustGo(since)) break;
      this.take(key);
      const keys = byPlace.get(place) ?? [];
      byPlace.set(place, keys);
      keys.push(key);
    }
    for (const [place, keys] of byPlace) place.drop(this.#hosted, keys);
  }
}
