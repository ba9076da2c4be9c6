import { now } from '../../../base/clock.js';
import type { Run } from '../../runs/run.js';

const KEEP_MS = 60_000;
const MAX_KEPT = 5000;
const MAX_LENGTH = 4 * 2 ** 20;

/** The releases of the last minute of work, as far as they fit, which a failover may undo. */
export class RecentReleases<Release> {
  readonly #kept = new Map<Release, { readonly at: number; readonly length: number }>();
  #length = 0;

  /** The oldest first. */
  all(): Release[] {
    return [...this.#kept.keys()];
  }

  add(release: Release, { event, output, result, reason }: Run): void {
    if (this.#kept.has(release)) return;
    const texts = [event.payload, output, result, reason];
    const length = texts.reduce((sum, text) => sum + (text?.length ?? 0), 0);
    this.#kept.set(release, { at: now(), length });
    this.#length += length;
    for (const [oldest, kept] of this.#kept) {
      const fits = this.#kept.size <= MAX_KEPT && this.#length <= MAX_LENGTH;
      if (fits && now() - kept.at < KEEP_MS) return;
      this.#kept.delete(oldest);
      this.#length -= kept.length;
    }
  }
}
