import { Signal } from '../../index.js';
import { type PendingTimer, runAfter } from '../time/timers.js';
import type { JobSettings } from './job-settings.js';

/** When a run began to wait. Ids order the runs of one millisecond. */
export interface Arrival {
  readonly at: number;
  readonly id: string;
}

export type QueueName = 'local' | 'redis';

/** The oldest run that one job has waiting in one queue. */
interface Waiter {
  readonly job: string;
  readonly arrival: Arrival;
  /** It runs from when the waiter keeps another from a free slot. */
  patience?: PendingTimer | undefined;
  isPassedOver?: boolean;
}

interface Holder {
  readonly job: string;
  /** The job's limit when it took the slot. */
  readonly limit: string | undefined;
}

/** A waiter in Redis may be unable to take its turn, and must not keep the others out for long. */
const PATIENCE_MS = 2000;

/**
 * The config's `limits`. A free slot of one goes to the run that has waited longest, in whichever
 * job and queue, unless its own job's concurrency holds that run back.
 */
export class SharedLimits {
  /** The turn may have passed to another run, though no slot was freed. */
  readonly turnPassed = new Signal();
  readonly #runningOf: (job: string) => number;
  readonly #holders = new Set<Holder>();
  /** By queue and job. */
  readonly #waiters = new Map<string, Waiter>();
  #sizes = new Map<string, number>();
  /** Those that have a limit. */
  #jobs = new Map<string, JobSettings>();

  constructor(runningOf: (job: string) => number) {
    this.#runningOf = runningOf;
  }

  configure(sizes: Readonly<Record<string, number>>, jobs: readonly JobSettings[]): void {
    this.#sizes = new Map(Object.entries(sizes));
    this.#jobs = new Map(jobs.flatMap((job) => (job.limit === undefined ? [] : [[job.name, job]])));
    for (const [key, { job }] of this.#waiters) if (!this.#jobs.has(job)) this.#remove(key);
  }

  sizeOf(limit: string): number {
    return this.#sizes.get(limit) ?? Infinity;
  }

  /** The job of each slot that is taken. After a reload, a slot counts for its old limit and its new. */
  holdersOf(limit: string): string[] {
    return [...this.#holders]
      .filter((holder) => holder.limit === limit || this.#limitOf(holder.job) === limit)
      .map(({ job }) => job);
  }

  /** Says which run is the job's next in a queue, or that it has none there that could start. */
  setWaiting(queue: QueueName, job: string, arrival: Arrival | undefined): void {
    if (!this.#jobs.has(job)) return;
    const key = `${queue} ${job}`;
    const old = this.#waiters.get(key)?.arrival;
    if (old?.at === arrival?.at && old?.id === arrival?.id) return;
    this.#remove(key);
    if (arrival) this.#waiters.set(key, { job, arrival });
    if (old) this.#passTurn(job);
  }

  /** Whether a run may have a slot now. One with no arrival comes after all that are waiting. */
  admits(job: string, arrival: Arrival | undefined): boolean {
    const limit = this.#limitOf(job);
    if (limit === undefined) return true;
    if (!this.#hasRoom(limit)) return false;
    const first = this.#firstFor(limit);
    if (!first || (arrival && !isBefore(first.arrival, arrival))) return true;
    first.patience ??= runAfter(PATIENCE_MS, () => this.#passOver(first, limit));
    return false;
  }

  /** Counts a slot, until the function that it returns is called. */
  hold(job: string): () => void {
    const holder = { job, limit: this.#limitOf(job) };
    this.#holders.add(holder);
    if (holder.limit !== undefined) {
      for (const waiter of this.#waiters.values()) if (waiter.job === job) renewPatience(waiter);
      this.#passTurn(job);
    }
    return () => void this.#holders.delete(holder);
  }

  close(): void {
    this.configure({}, []);
  }

  #limitOf(job: string): string | undefined {
    return this.#jobs.get(job)?.limit;
  }

  #hasRoom(limit: string): boolean {
    return this.holdersOf(limit).length < this.sizeOf(limit);
  }

  #firstFor(limit: string): Waiter | undefined {
    let first: Waiter | undefined;
    for (const waiter of this.#waiters.values()) {
      const job = this.#jobs.get(waiter.job);
      if (job?.limit !== limit || waiter.isPassedOver) continue;
      if (this.#runningOf(job.name) >= job.concurrency) continue;
      if (!first || isBefore(waiter.arrival, first.arrival)) first = waiter;
    }
    return first;
  }

  #passOver(waiter: Waiter, limit: string): void {
    waiter.patience = undefined;
    waiter.isPassedOver = this.#hasRoom(limit) && this.#firstFor(limit) === waiter;
    this.#passTurn(waiter.job);
  }

  /** It tells later, since its caller is in the middle of handing out slots. */
  #passTurn(job: string): void {
    queueMicrotask(() => {
      const limit = this.#limitOf(job);
      if (limit !== undefined && this.#hasRoom(limit) && this.#waiters.size > 0)
        this.turnPassed.emit();
    });
  }

  #remove(key: string): void {
    this.#waiters.get(key)?.patience?.cancel();
    this.#waiters.delete(key);
  }
}

function renewPatience(waiter: Waiter): void {
  waiter.patience?.cancel();
  waiter.patience = undefined;
  waiter.isPassedOver = false;
}

function isBefore(a: Arrival, b: Arrival): boolean {
  return a.at === b.at ? a.id < b.id : a.at < b.at;
}
