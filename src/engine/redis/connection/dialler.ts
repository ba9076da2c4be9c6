import { now } from '../../../base/clock.js';
import { type PendingTimer, runAfter } from '../../time/timers.js';
import type { Primary, PrimaryFinder } from './primary-finder.js';

/** The longest that a Redis which is back goes unnoticed. */
export const REDIAL_MS = 1000;
const FIRST_REDIAL_MS = 50;
const GIVE_UP_MS = 30_000;
/** Only a connection that has lasted this long earns a quick redial. */
const LASTING_MS = 5000;

export interface DialResults {
  found(primary: Primary): void;
  failed(error: unknown): void;
}

/**
 * Tries for a connection until it has one. A try that is unanswered goes on beside the later ones,
 * so a slow link gets its time and a dead one holds nothing up.
 */
export class Dialler {
  readonly #finder: PrimaryFinder;
  readonly #results: DialResults;
  readonly #tries = new Set<AbortController>();
  #next: PendingTimer | undefined;
  #waitMs = 0;
  #foundAt = Infinity;

  constructor(finder: PrimaryFinder, results: DialResults) {
    this.#finder = finder;
    this.#results = results;
  }

  start(): void {
    if (this.#next) return;
    if (now() - this.#foundAt > LASTING_MS) this.#waitMs = 0;
    this.#planTry();
  }

  stop(): void {
    this.#next?.cancel();
    this.#next = undefined;
    const tries = [...this.#tries];
    this.#tries.clear();
    for (const each of tries) each.abort();
  }

  #planTry(): void {
    this.#next = runAfter(this.#waitMs, () => {
      this.#planTry();
      return this.#try();
    });
    this.#waitMs = Math.min(Math.max(2 * this.#waitMs, FIRST_REDIAL_MS), REDIAL_MS);
  }

  async #try(): Promise<void> {
    const controller = new AbortController();
    const limit = runAfter(GIVE_UP_MS, () => controller.abort(new Error('it does not answer')));
    this.#tries.add(controller);
    try {
      const primary = await this.#finder.find(controller.signal);
      if (!this.#tries.delete(controller)) return primary.link.close();
      this.stop();
      this.#foundAt = now();
      this.#results.found(primary);
    } catch (error) {
      if (this.#tries.delete(controller)) this.#results.failed(error);
    } finally {
      limit.cancel();
    }
  }
}
