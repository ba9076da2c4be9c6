import { wallNow } from '../../../../base/clock.js';
import { lookAt } from '../../../../base/files/file-facts.js';
import type { TriggerEvent } from '../../../../control/protocol/trigger-event.js';

/** How late a deletion can be heard of. It leaves no time to go by. */
const QUICK_EVENT_MS = 50;

interface Use {
  runs: number;
  endedAt: number;
}

/** Tells, for `noLoop`, whether a change to a file was made during the run for that file. */
export class OwnChanges {
  /** In the order that they last started or ended. */
  readonly #uses = new Map<string, Use>();

  /** @param keepMs How late an event can be. */
  count(events: readonly TriggerEvent[], change: 1 | -1, keepMs: number): void {
    const time = wallNow();
    for (const [path, { runs, endedAt }] of this.#uses) {
      if (runs > 0) continue;
      if (time - endedAt < keepMs) break;
      this.#uses.delete(path);
    }
    for (const path of events.flatMap((event) => event.path ?? [])) {
      const runs = Math.max((this.#uses.get(path)?.runs ?? 0) + change, 0);
      this.#uses.delete(path);
      this.#uses.set(path, { runs, endedAt: time });
    }
  }

  includes(path: string): boolean {
    // The run for a.bak makes a.bak.bak, and there would be no end to that.
    const source = this.#uses.has(path) ? path : path.replace(/([^/]{1,30})\1$/, '$1');
    const isChain = source === path || /^[._~-]/.test(path.slice(source.length));
    const use = isChain ? this.#uses.get(source) : undefined;
    if (!use || use.runs > 0) return use !== undefined;
    const changedAt = lookAt(path)?.ctimeMs ?? wallNow() - QUICK_EVENT_MS;
    return changedAt <= use.endedAt;
  }
}
