import { wallNow } from '../../../base/clock.js';
import type { ExecutionSlot, Executor } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { type PendingTimer, runAt } from '../../time/timers.js';
import { takeRuns } from '../scripts/running.js';
import { queueOf } from '../scripts/script.js';
import { LimitTurns } from './limit-turns.js';
import { SlotLoans } from './slot-loans.js';
import { type TakenRunParts, TakenRuns } from './taken-runs.js';

const MAX_RUNS = 64;
const MAX_BYTES = 2 ** 20;

/** Takes runs from Redis, and only as many as can start here at once. The rest are for others. */
export class Taker {
  readonly #parts: TakenRunParts;
  readonly #executor: Executor;
  readonly #loans: SlotLoans;
  readonly #turns: LimitTurns;
  readonly #taken: TakenRuns;
  /** The jobs that may have a run waiting, in the order of their turns, and since when. */
  readonly #wanted = new Map<string, number>();
  readonly #taking = new Map<string, Promise<void>>();
  readonly #wakeUps = new Map<string, { at: number; timer: PendingTimer }>();
  /** From a beat that finds the fleet settled, until Redis is next away. */
  #isOpen = false;
  #isDraining = false;

  constructor(parts: TakenRunParts) {
    this.#parts = parts;
    this.#executor = parts.executor;
    this.#loans = new SlotLoans(parts.executor);
    this.#turns = new LimitTurns(parts.executor.limits);
    this.#taken = new TakenRuns(parts, this.#loans);
    parts.executor.freed.connect(() => this.#takeWhatFits());
    parts.releases.released.connect((job, hasMore) =>
      hasMore ? this.notify(job) : this.#takeWhatFits(),
    );
    parts.redis.wentAway.connect(() => {
      this.#isOpen = false;
      this.#wanted.clear();
      this.#turns.standAside();
      this.#loans.recallAll();
    });
  }

  open(): void {
    this.#isOpen = this.#parts.redis.isConnected;
    this.#takeWhatFits();
  }

  notify(job: string): void {
    if (this.#parts.served.has(job) && this.#isOpen) this.#want(job, wallNow());
    this.#takeWhatFits();
  }

  notifyAt(job: string, at: number | null): void {
    const old = this.#wakeUps.get(job);
    if (at === null || this.#isDraining || (old && old.at <= at)) return;
    old?.timer.cancel();
    const timer = runAt(at, () => {
      this.#wakeUps.delete(job);
      this.notify(job);
    });
    this.#wakeUps.set(job, { at, timer });
  }

  /** Takes no more, and resolves when what became of those taken is on disk. */
  drain(): Promise<void> {
    this.#isDraining = true;
    for (const { timer } of this.#wakeUps.values()) timer.cancel();
    this.#loans.recallAll();
    return this.#taken.drain();
  }

  /** Resolves when no runs are on their way from Redis. */
  async idle(): Promise<void> {
    await Promise.all(this.#taking.values());
    await this.#taken.drain();
  }

  #want(job: string, since: number): void {
    this.#wanted.set(job, Math.min(since, this.#wanted.get(job) ?? since));
  }

  #takeWhatFits(): void {
    if (!this.#isOpen || this.#isDraining) return;
    const { served, claims, runs } = this.#parts;
    for (const [name, since] of this.#wanted) {
      if (this.#taking.has(name)) continue;
      const job = served.get(name)?.job;
      // A Redis that has just been emptied does not know of the pause.
      if (!job || runs.job(name).paused) {
        this.#wanted.delete(name);
        this.#turns.leave(name);
        continue;
      }
      // A run counts until Redis has its outcome, which gives local runs their turn meanwhile.
      const room = Math.min(
        job.concurrency - claims.countIn(queueOf(name)),
        this.#executor.maxRunning - claims.size,
        // Whose turn it is at a limit is decided run by run.
        job.limit === undefined ? MAX_RUNS : 1,
      );
      const slots = this.#loans.borrow(job, room, this.#turns.join(job));
      if (slots.length === 0) continue;
      this.#wanted.delete(name);
      const taking = claims
        .withToken((token) => this.#take(job, slots, token, since))
        .catch(() => this.#turns.standAside()) // It has been reported, and the next beat tries again.
        .then(() => {
          this.#taking.delete(name);
          for (const slot of slots) this.#loans.giveBack(slot);
          this.#takeWhatFits();
        });
      this.#taking.set(name, taking);
    }
  }

  /** Leaves in `slots` those that it has no run for. */
  async #take(
    job: JobSettings,
    slots: ExecutionSlot[],
    token: string,
    wantedSince: number,
  ): Promise<void> {
    const { redis, claims } = this.#parts;
    const { name, concurrency } = job;
    const [runs, hasMore, nextDue, nextQueuedAt] = await redis.run('runs', takeRuns, {
      queue: queueOf(name),
      token,
      most: slots.length,
      mostBytes: MAX_BYTES,
      concurrency,
      lockMs: claims.lockMs,
      now: wallNow(),
    });
    for (const run of runs) this.#taken.add(name, token, run, { loan: slots.pop(), wantedSince });
    const isInLine = this.#turns.moveOn(name, runs.length > 0 ? nextQueuedAt : null);
    if (hasMore || isInLine) this.#want(name, wantedSince);
    this.notifyAt(name, nextDue);
  }
}
