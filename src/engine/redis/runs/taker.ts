import type { Executor, Permit } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { type PendingTimer, runAfter } from '../../time/timers.js';
import type { QueueState } from '../scripts/beat.js';
import { type QueueHead, takeRuns } from '../scripts/running.js';
import { queueOf } from '../scripts/script.js';
import { probeDisk } from './disk-probe.js';
import { LimitTurns } from './limit-turns.js';
import { PermitLoans } from './permit-loans.js';
import { type TakenRunParts, TakenRuns } from './taken-runs.js';

const MAX_RUNS = 64;
const MAX_BYTES = 2 ** 20;

/** Takes runs from Redis, and only as many as can start here at once. The rest are for others. */
export class Taker {
  readonly #parts: TakenRunParts;
  readonly #executor: Executor;
  readonly #loans: PermitLoans;
  readonly #limitTurns: LimitTurns;
  readonly #taken: TakenRuns;
  /** The jobs that may have a run waiting. */
  readonly #wanted = new Set<string>();
  /** Those of them to look at as soon as `maxRunning` allows, in the order of their turns. */
  readonly #turns = new Set<string>();
  /** Those that may have a slot to admit, which needs no permit. */
  readonly #mayHaveSlot = new Set<string>();
  readonly #taking = new Map<string, Promise<void>>();
  readonly #wakeUps = new Map<string, { at: number; timer: PendingTimer }>();
  #probing: Promise<void> | undefined;
  /** From a beat that finds the fleet settled, until Redis is next away. */
  #isOpen = false;
  #isDraining = false;

  constructor(parts: TakenRunParts) {
    this.#parts = parts;
    this.#executor = parts.executor;
    this.#loans = new PermitLoans(parts.executor);
    this.#limitTurns = new LimitTurns(parts);
    this.#taken = new TakenRuns(parts, this.#loans);
    parts.executor.freed.connect((job) => this.#lookAt(job));
    parts.releases.released.connect((job, hasMore) =>
      hasMore ? this.notify(job) : this.#lookAt(job),
    );
    parts.redis.wentAway.connect(() => {
      this.#isOpen = false;
      this.#wanted.clear();
      this.#limitTurns.standAside();
      this.#loans.recallAll();
    });
  }

  /** Takes what each beat has found. */
  open(states: ReadonlyMap<string, QueueState>): void {
    const { redis, database } = this.#parts;
    this.#isOpen = redis.isConnected;
    if (database.isRefusing && !this.#isDraining)
      this.#probing ??= probeDisk(database).then(() => {
        this.#probing = undefined;
      });
    // All line up before any is taken, so that the oldest run goes first at a limit.
    for (const [name, [, , , head, nextDue]] of states) {
      if (head) this.#want(name, head);
      this.#notifyAt(name, nextDue);
    }
    this.#lookAt(undefined);
  }

  notify(name: string): void {
    this.#want(name);
    this.#lookAt(name);
  }

  /** @param at By the fleet's clock. */
  #notifyAt(job: string, at: number | null): void {
    const old = this.#wakeUps.get(job);
    if (
      at === null ||
      this.#isDraining ||
      this.#parts.served.get(job)?.job.methods ||
      (old && old.at <= at)
    )
      return;
    old?.timer.cancel();
    const timer = runAfter(at - this.#parts.redis.clock.now(), () => {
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

  #want(name: string, head?: QueueHead): void {
    const job = this.#isOpen ? this.#runnable(name) : undefined;
    if (!job) return;
    this.#wanted.add(name);
    this.#turns.add(name);
    if (this.#parts.served.get(name)?.ruleSlot) this.#mayHaveSlot.add(name);
    if (!this.#taking.has(name)) this.#limitTurns.join(job, head);
  }

  /** A Redis that has just been emptied does not know of a pause. */
  #runnable(name: string): JobSettings | undefined {
    const { served, runs } = this.#parts;
    const job = served.get(name)?.job;
    return runs.job(name).paused || job?.methods ? undefined : job;
  }

  #lookAt(changed: string | undefined): void {
    if (changed !== undefined && this.#wanted.has(changed)) this.#turns.add(changed);
    // A daemon that cannot record a run leaves it to the others.
    if (!this.#isOpen || this.#isDraining || this.#parts.database.isRefusing) return;
    for (const name of this.#turns) {
      if (!this.#executor.hasRoom || this.#parts.claims.size >= this.#executor.maxRunning) return;
      this.#turns.delete(name);
      if (this.#wanted.has(name) && !this.#taking.has(name)) this.#takeWhatFits(name);
    }
  }

  #takeWhatFits(name: string): void {
    const { claims } = this.#parts;
    const job = this.#runnable(name);
    if (!job) {
      this.#wanted.delete(name);
      this.#limitTurns.leave(name);
      return;
    }
    // A run counts until Redis has its outcome, which gives local runs their turn meanwhile.
    const room = Math.min(
      job.concurrency - claims.countIn(queueOf(name)),
      this.#executor.maxRunning - claims.size,
      // Whose turn it is at a limit is decided run by run.
      job.limit === undefined ? MAX_RUNS : 1,
    );
    const permits = this.#loans.borrow(job, room, this.#limitTurns.join(job));
    if (permits.length === 0 && !this.#mayHaveSlot.has(name)) return;
    this.#mayHaveSlot.delete(name);
    this.#wanted.delete(name);
    const taking = claims
      .withToken((token) => this.#take(job, permits, token))
      .catch(() => this.#limitTurns.standAside()) // It has been reported, and the next beat tries again.
      .then(() => {
        for (const permit of permits) this.#loans.giveBack(permit);
        this.#taking.delete(name);
        this.#lookAt(name);
      });
    this.#taking.set(name, taking);
  }

  /** Leaves in `permits` those that it has no run for. */
  async #take({ name, concurrency }: JobSettings, permits: Permit[], token: string): Promise<void> {
    const { redis, claims, served } = this.#parts;
    const most = permits.length;
    const admitsSlots = served.get(name)?.ruleSlot !== undefined;
    const [runs, hasMore, nextDue, head] = await redis.run('runs', takeRuns, {
      queue: queueOf(name),
      token,
      most,
      mostBytes: MAX_BYTES,
      concurrency,
      lockMs: claims.lockMs,
      admitsSlots,
    });
    for (const run of runs)
      this.#taken.add(name, token, run, admitsSlots && run[3] ? undefined : permits.pop());
    // One that came only for its slots keeps its place.
    const isInLine = this.#limitTurns.moveOn(
      name,
      runs.length > 0 || (most === 0 && hasMore) ? head : null,
    );
    if (hasMore || isInLine) this.#wanted.add(name);
    this.#notifyAt(name, nextDue);
  }
}
