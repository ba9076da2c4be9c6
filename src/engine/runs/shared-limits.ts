import { Signal } from '../../index.js';
import { type PendingTimer, runAfter } from '../time/timers.js';
import type { JobSettings } from './job-settings.js';

/** When a run began to wait, by the queue's clock. Ids order the runs of one millisecond. */
export interface Arrival {
  readonly at: number;
  readonly id: string;
}

export type QueueName = 'local' | 'redis';

/** The oldest run that one job has waiting in one queue. */
interface Waiter {
  readonly job: string;
  readonly arrival: Arrival;
  /** It runs from when the waiter keeps another from a free permit. */
  patience?: PendingTimer | undefined;
  isPassedOver?: boolean;
}

interface Holder {
  readonly job: string;
  /** The job's limit when it took the permit. */
  readonly limit: string | undefined;
}

/** A waiter in Redis may be unable to take its turn, and must not keep the others out for long. */
const PATIENCE_MS = 2000;

/**
 * Limits on how many runs several jobs may have at once. A free permit goes to the run that has waited
 * longest, in whichever job and queue, unless its own job's concurrency holds that run back. Only that
 * job is told, so the cost of a run does not depend on how many are waiting.
 */
export class SharedLimits {
  /** The job is first in line at a limit that has room. */
  readonly turnCame = new Signal<[job: string]>();
  readonly #runningOf: (job: string) => number;
  readonly #holders = new Set<Holder>();
  readonly #waiters = { local: new Map<string, Waiter>(), redis: new Map<string, Waiter>() };
  /** By limit, in order of arrival. */
  readonly #lines = new Map<string, Waiter[]>();
  /** How many permits count against each limit. */
  readonly #held = new Map<string, number>();
  #sizes = new Map<string, number>();
  /** Those that have a limit. */
  #jobs = new Map<string, JobSettings>();

  constructor(runningOf: (job: string) => number) {
    this.#runningOf = runningOf;
  }

  configure(sizes: Readonly<Record<string, number>>, jobs: readonly JobSettings[]): void {
    this.#sizes = new Map(Object.entries(sizes));
    this.#jobs = new Map(jobs.flatMap((job) => (job.limit === undefined ? [] : [[job.name, job]])));
    this.#held.clear();
    for (const holder of this.#holders) this.#count(holder, 1);
    this.#lines.clear();
    for (const waiters of Object.values(this.#waiters)) {
      for (const [job, waiter] of waiters) {
        renewPatience(waiter);
        if (this.#jobs.has(job)) this.#enterLine(waiter);
        else waiters.delete(job);
      }
    }
    for (const limit of this.#lines.keys()) this.#passTurn(limit);
  }

  sizeOf(limit: string): number {
    return this.#sizes.get(limit) ?? Infinity;
  }

  hasRoom(limit: string): boolean {
    return (this.#held.get(limit) ?? 0) < this.sizeOf(limit);
  }

  /** The jobs whose runs are using it. */
  holdersOf(limit: string): string[] {
    const holders = [...this.#holders].filter((holder) => this.#limitsOf(holder).includes(limit));
    return [...new Set(holders.map(({ job }) => job))];
  }

  /** Says which run is the job's next in a queue, or that it has none there that could start. */
  setWaiting(queue: QueueName, job: string, arrival: Arrival | undefined): void {
    const limit = this.#limitOf(job);
    if (limit === undefined) return;
    const waiters = this.#waiters[queue];
    const old = waiters.get(job);
    if (old?.arrival.at === arrival?.at && old?.arrival.id === arrival?.id) return;
    if (old) {
      const line = this.#lineAt(limit);
      line.splice(line.indexOf(old, placeIn(line, old.arrival)), 1);
      old.patience?.cancel();
      waiters.delete(job);
      this.#passTurn(limit);
    }
    if (!arrival) return;
    const waiter = { job, arrival };
    waiters.set(job, waiter);
    this.#enterLine(waiter);
  }

  /** Whether a run may have a permit now. One with no arrival comes after all that are waiting. */
  admits(job: string, arrival: Arrival | undefined): boolean {
    const limit = this.#limitOf(job);
    if (limit === undefined) return true;
    if (!this.hasRoom(limit)) return false;
    const first = this.#firstAt(limit);
    if (!first || (arrival && !isBefore(first.arrival, arrival))) return true;
    this.#hurry(first, limit);
    return false;
  }

  /** The job whose turn it is, if the limit has room. */
  nextAt(limit: string): string | undefined {
    return this.hasRoom(limit) ? this.#firstAt(limit)?.job : undefined;
  }

  /** Counts a permit, until the function that it returns is called. */
  hold(job: string): () => void {
    const holder = { job, limit: this.#limitOf(job) };
    this.#holders.add(holder);
    this.#count(holder, 1);
    if (holder.limit !== undefined) {
      for (const waiters of Object.values(this.#waiters)) renewPatience(waiters.get(job));
      this.#passTurn(holder.limit);
    }
    return () => {
      this.#holders.delete(holder);
      this.#count(holder, -1);
      for (const limit of this.#limitsOf(holder)) this.#passTurn(limit);
    };
  }

  #limitOf(job: string): string | undefined {
    return this.#jobs.get(job)?.limit;
  }

  /** After a reload, a permit counts for its old limit and its new. */
  #limitsOf({ job, limit }: Holder): string[] {
    const present = this.#limitOf(job);
    return (present === limit ? [limit] : [limit, present]).filter((each) => each !== undefined);
  }

  #count(holder: Holder, change: number): void {
    for (const limit of this.#limitsOf(holder))
      this.#held.set(limit, (this.#held.get(limit) ?? 0) + change);
  }

  #lineAt(limit: string): Waiter[] {
    const line = this.#lines.get(limit) ?? [];
    this.#lines.set(limit, line);
    return line;
  }

  #enterLine(waiter: Waiter): void {
    const line = this.#lineAt(this.#limitOf(waiter.job) as string);
    line.splice(placeIn(line, waiter.arrival), 0, waiter);
  }

  /** It passes few, since each job that its concurrency holds back has one of the limit's permits. */
  #firstAt(limit: string): Waiter | undefined {
    return this.#lineAt(limit).find(
      ({ job, isPassedOver }) =>
        !isPassedOver && this.#runningOf(job) < (this.#jobs.get(job) as JobSettings).concurrency,
    );
  }

  #hurry(waiter: Waiter, limit: string): void {
    if (this.#waiters.redis.get(waiter.job) !== waiter) return;
    waiter.patience ??= runAfter(PATIENCE_MS, () => {
      waiter.patience = undefined;
      waiter.isPassedOver = this.hasRoom(limit) && this.#firstAt(limit) === waiter;
      this.#passTurn(limit);
    });
  }

  /** It tells later, since its caller is in the middle of handing out permits. */
  #passTurn(limit: string): void {
    queueMicrotask(() => {
      const first = this.hasRoom(limit) ? this.#firstAt(limit) : undefined;
      if (!first) return;
      if (this.#lineAt(limit).length > 1) this.#hurry(first, limit);
      this.turnCame.emit(first.job);
    });
  }
}

function renewPatience(waiter: Waiter | undefined): void {
  if (!waiter) return;
  waiter.patience?.cancel();
  waiter.patience = undefined;
  waiter.isPassedOver = false;
}

/** The index of the first that has not come before. */
function placeIn(line: readonly Waiter[], arrival: Arrival): number {
  let [low, high] = [0, line.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore((line[middle] as Waiter).arrival, arrival)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function isBefore(a: Arrival, b: Arrival): boolean {
  return a.at === b.at ? a.id < b.id : a.at < b.at;
}
