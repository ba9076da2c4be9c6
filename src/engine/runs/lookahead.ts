// A durable job's events are too quick for a flush each. So one turn at a key runs several, and their
// ends share a write. Both queues decide here how far a turn goes, and what its events see meanwhile.

import type { KeyChange, KeyView } from './key-changes.js';
import type { KeyRecord } from './key-table.js';
import type { Outcome } from './run.js';

/** No run starts later than this after a turn's first, and no end waits longer for its write. */
export const WINDOW_MS = 25;

export const NOT_STARTED: Outcome = {
  state: 'interrupted',
  reason: 'a stop came as it was starting',
};

/** With the first, this is the most that a crash can repeat of one key. */
const MAX_LED = 255;
const FIRST_LED = 16;
const LEAST_LED = 4;

/** A key as it is after the events of its turn so far, which the store does not show yet. */
export class Lookahead<Entry extends { readonly method: string }> {
  readonly #job: string;
  readonly #key: string;
  readonly #stored: () => KeyRecord['waiting'];
  /** The runs that it may go on to, the next one last. */
  #ahead: Entry[];
  #state: string | undefined;
  /** By method: how many more events are waiting than the store says. */
  readonly #unsaved = new Map<string, number>();

  constructor(
    { job, key, state }: { job: string; key: string; state: string | undefined },
    ahead: readonly Entry[],
    stored: () => KeyRecord['waiting'],
  ) {
    this.#job = job;
    this.#key = key;
    this.#state = state;
    this.#ahead = ahead.toReversed();
    this.#stored = stored;
  }

  get hasMore(): boolean {
    return this.#ahead.length > 0;
  }

  get view(): KeyView {
    const stored = this.#stored();
    const waiting: string[] = [];
    for (const [method, count] of stored)
      if (count + (this.#unsaved.get(method) ?? 0) > 0) waiting.push(method);
    for (const [method, count] of this.#unsaved)
      if (count > 0 && !waiting.includes(method)) waiting.push(method);
    return { state: this.#state, waiting };
  }

  /** The run that may follow one with this outcome. */
  next(outcome: Outcome | undefined): Entry | undefined {
    if (!this.hasMore || outcome?.state !== 'succeeded') return undefined;
    const { state = this.#state, changes = [] } = outcome.effects ?? {};
    this.#state = state;
    for (const change of changes)
      if (change.job === this.#job && change.key === this.#key) this.#foresee(change);
    const entry = this.#ahead.pop();
    if (entry) this.count(entry.method, -1);
    return entry;
  }

  count(method: string, change: number): void {
    this.#unsaved.set(method, (this.#unsaved.get(method) ?? 0) + change);
  }

  #foresee(change: KeyChange): void {
    if (change.kind === 'post' && !change.replace && !change.id) {
      this.count(change.method, 1);
      return;
    }
    // Only the store can tell what these come to.
    const isPlain =
      change.kind !== 'erase' && !change.id && (change.kind === 'post' || !change.tag);
    const method = isPlain ? change.method : undefined;
    if (method === undefined || this.#ahead.some((entry) => entry.method === method)) {
      this.#ahead = [];
      return;
    }
    const stored = this.#stored().find(([each]) => each === method)?.[1] ?? 0;
    this.#unsaved.set(method, (change.kind === 'post' ? 1 : 0) - stored);
  }
}

/** How many runs to read ahead for each job. It follows what fits in a turn, since more would be a waste. */
export class Reach {
  readonly #byJob = new Map<string, number>();

  of(job: string): number {
    return this.#byJob.get(job) ?? FIRST_LED;
  }

  /** Takes a turn that has had `length` runs, and could have had `offered` beside its first. */
  adjust(job: string, length: number, offered: number): void {
    // A turn that ran out of runs says nothing of how many would have fitted.
    if (length > offered && offered < this.of(job)) return;
    this.#byJob.set(job, Math.min(Math.max(2 * length, LEAST_LED), MAX_LED));
  }
}
