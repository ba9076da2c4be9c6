import { ClosedError, codeOf } from '../base/errors.js';
import type { History } from '../engine/runs/history.js';
import { hasEnded } from '../engine/runs/run.js';
import { shareThread } from '../engine/time/share-thread.js';
import { delay } from '../engine/time/timers.js';
import type { Run } from './protocol/trigger-event.js';
import type { Caller } from './socket/caller.js';

const POLL_MS = 250;

interface Wait {
  /** Until then it is not polled for, or its answer would go ahead of its turn. */
  hasHadTurn: boolean;
  resolve(run: Run): void;
  reject(error: unknown): void;
}

/** One error serves for all, since nobody is left to read it. */
export const GONE = new ClosedError('The client has hung up');

/** The clients that are waiting for runs to end. */
export class RunWaits {
  readonly #find: (id: string) => Promise<Run>;
  readonly #mustPoll: boolean;
  readonly #byRun = new Map<string, Set<Wait>>();
  #isPolling = false;

  /** @param mustPoll A run in Redis can end on a daemon that tells us nothing. */
  constructor(history: History, find: (id: string) => Promise<Run>, mustPoll: boolean) {
    this.#find = find;
    this.#mustPoll = mustPoll;
    history.ended.connect((run) => {
      for (const wait of this.#byRun.get(run.id) ?? []) wait.resolve(run);
    });
  }

  /** Resolves when the run has ended, and rejects when the caller has gone. */
  async wait(id: string, caller: Caller): Promise<Run> {
    if (caller.isGone) throw GONE;
    const waits = this.#byRun.get(id) ?? new Set();
    this.#byRun.set(id, waits);
    let wait!: Wait;
    const ended = new Promise<Run>((resolve, reject) => {
      wait = { hasHadTurn: false, resolve, reject };
    });
    waits.add(wait);
    const stopListening = caller.onGone(() => wait.reject(GONE));
    const looked = caller.inTurn('run', async () => {
      if (waits.has(wait)) await this.#look(id, [wait]);
      wait.hasHadTurn = true;
    });
    looked.catch(wait.reject);
    if (this.#mustPoll && !this.#isPolling) void this.#poll();
    try {
      return await ended;
    } finally {
      stopListening();
      waits.delete(wait);
      if (waits.size === 0) this.#byRun.delete(id);
    }
  }

  async #look(id: string, waits: readonly Wait[]): Promise<void> {
    try {
      const run = await this.#find(id);
      if (hasEnded(run)) for (const wait of waits) wait.resolve(run);
    } catch (error) {
      if (codeOf(error) !== 'REDIS_AWAY') for (const wait of waits) wait.reject(error);
    }
  }

  /** Looks at each run once, however many wait for it, and at one run at a time. */
  async #poll(): Promise<void> {
    this.#isPolling = true;
    while (this.#byRun.size > 0) {
      await delay(POLL_MS);
      for (const [id, waits] of [...this.#byRun]) {
        const polled = [...waits].filter(({ hasHadTurn }) => hasHadTurn);
        if (polled.length > 0) await this.#look(id, polled);
        await shareThread();
      }
    }
    this.#isPolling = false;
  }
}
