import { HostThread, type ThreadOptions } from './host-thread.js';
import type { Place } from './place.js';
import { ThisThread } from './this-thread.js';

/** The threads that some classes share. Each is started when the others are busy. */
export class Places {
  readonly #most: number;
  readonly #options: ThreadOptions;
  readonly #leaving = new Set<Promise<void>>();
  #places: Place[] = [];

  /** @param threads With 0, there is only this thread. */
  constructor(threads: number, options: ThreadOptions) {
    this.#most = threads;
    this.#options = options;
    if (threads === 0) this.#places.push(new ThisThread());
  }

  get all(): readonly Place[] {
    if (this.#places.some(({ isRetired }) => isRetired)) {
      for (const place of this.#places) if (place.isRetired) this.#retire(place);
      this.#places = this.#places.filter(({ isRetired }) => !isRetired);
    }
    return this.#places;
  }

  get areIdleThreads(): boolean {
    return this.#most > 0 && this.#places.every(({ load }) => load === 0);
  }

  /** Starts all its threads now. */
  fill(): readonly Place[] {
    while (this.all.length < this.#most) this.#places.push(new HostThread(this.#options));
    return this.#places;
  }

  /** For an instance that is not loaded. */
  leastBusy(): Place {
    let least: Place | undefined;
    for (const place of this.all) if (!least || place.load < least.load) least = place;
    if (least && (least.load === 0 || this.#places.length >= this.#most)) return least;
    const thread = new HostThread(this.#options);
    this.#places.push(thread);
    return thread;
  }

  /** Lends a thread that nothing else runs on, if threads are used at all. */
  async alone<T>(use: (place: Place) => Promise<T>): Promise<T> {
    if (this.#most === 0) return use(this.leastBusy());
    const thread = new HostThread(this.#options);
    try {
      return await use(thread);
    } finally {
      this.#retire(thread);
    }
  }

  async close(): Promise<void> {
    for (const place of this.#places.splice(0)) this.#retire(place);
    await Promise.all(this.#leaving);
  }

  #retire(place: Place): void {
    const leaving = place.retire().then(() => void this.#leaving.delete(leaving));
    this.#leaving.add(leaving);
  }
}
