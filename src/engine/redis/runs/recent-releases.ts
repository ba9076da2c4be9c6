import { now } from '../../../base/clock.js';
import type { Run } from '../../runs/run.js';

const KEEP_MS = 60_000;
const MAX_KEPT = 5000;
const MAX_LENGTH = 4 * 2 ** 20;

/** The releases of the last minute of work, as far as they fit, which a failover may undo. */
export class RecentReleases<Release> {
  /** To find the first of a `Map` means passing all that have been deleted from it. */
  readonly #kept: { readonly release: Release; readonly at: number; readonly length: number }[] =
    [];
  readonly #members = new Set<Release>();
  #length = 0;

  /** The oldest first. */
  all(): Release[] {
    return [...this.#members];
  }

  add(release: Release, { event, output, result, reason }: Run): void {
    if (this.#members.has(release)) return;
    const texts = [event.payload, output, result, reason];
    const length = texts.reduce((sum, text) => sum + (text?.length ?? 0), 0);
    this.#kept.push({ release, at: now(), length });
    this.#members.add(release);
    this.#length += length;
    for (let oldest = this.#kept[0]; oldest; oldest = this.#kept[0]) {
      const fits = this.#kept.length <= MAX_KEPT && this.#length <= MAX_LENGTH;
      if (fits && now() - oldest.at < KEEP_MS) return;
      this.#kept.shift();
      this.#members.delete(oldest.release);
      this.#length -= oldest.length;
    }
  }
}
