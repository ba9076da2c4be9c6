import { messageOf } from '../../base/errors.js';
import { formatExactDuration } from '../../base/text/units.js';
import { Signal } from '../../index.js';
import type { Transaction } from '../store/transaction.js';
import { type PendingTimer, runAtDeadline } from '../time/timers.js';
import { EarlyEnd } from './early-end.js';
import type { JobSettings } from './job-settings.js';
import type { KeyView } from './key-changes.js';
import type { Obstacle } from './obstacle.js';
import type { Performer } from './performer.js';
import { Performers } from './performers.js';
import type { Outcome, Run, RunEvent } from './run.js';
import { type Arrival, SharedLimits } from './shared-limits.js';

/** The right to run one attempt. */
export interface Permit {
  readonly startsProcesses: boolean;
  /** Never rejects. Releases the permit when the attempt is over. */
  execute(run: Run, events: readonly RunEvent[]): Promise<Outcome>;
  release(): void;
}

/** A permit that can also serve for one attempt after another. */
export interface KeptPermit extends Permit {
  readonly mayRunAhead: boolean;
  /** Never rejects. */
  attempt(run: Run, key: KeyView): Promise<Outcome>;
}

/** Runs attempts for every queue, within each job's concurrency and limit, and `maxRunning`. */
export class Executor {
  /**
   * A run that could not have a permit may now get one: a run of this job, or any that only
   * `maxRunning` held back.
   */
  readonly freed = new Signal<[job: string | undefined]>();
  /** An attempt is about to be performed. */
  readonly started = new Signal<[run: Run]>();
  readonly attempting = new Signal<
    [job: string, events: readonly RunEvent[], over: Promise<unknown>]
  >();
  readonly performers = new Performers();
  readonly limits = new SharedLimits((job) => this.runningOf(job));
  readonly #permitsByJob = new Map<string, number>();
  /** How many of those are lent, and have no run yet. */
  readonly #lentByJob = new Map<string, number>();
  readonly #running = new Map<string, { job: string; earlyEnd: EarlyEnd }>();
  #permits = 0;
  #maxRunning = 0;

  constructor() {
    this.limits.turnCame.connect((job) => this.freed.emit(job));
  }

  get maxRunning(): number {
    return this.#maxRunning;
  }

  set maxRunning(most: number) {
    this.#maxRunning = most;
    queueMicrotask(() => this.freed.emit(undefined));
  }

  /** Whether `maxRunning` allows another run. */
  get hasRoom(): boolean {
    return this.#permits < this.#maxRunning;
  }

  get running(): number {
    return this.#running.size;
  }

  get runs(): { job: string; run: string }[] {
    return Array.from(this.#running, ([run, { job }]) => ({ job, run }));
  }

  isRunning(id: string): boolean {
    return this.#running.has(id);
  }

  /** How many attempts of the job are under way on this machine. */
  runningOf(job: string): number {
    return this.#permitsOf(job) - (this.#lentByJob.get(job) ?? 0);
  }

  /** How many more of its runs could start, if no limit is in their way. */
  roomFor({ name, concurrency }: JobSettings): number {
    const room = Math.min(this.#maxRunning - this.#permits, concurrency - this.#permitsOf(name));
    return Math.max(room, 0);
  }

  /** @param arrival That of the run, which decides its turn at the job's limit. */
  hasPermitFor(job: JobSettings, arrival?: Arrival): boolean {
    const { name } = job;
    return this.roomFor(job) > 0 && this.performers.has(name) && this.limits.admits(name, arrival);
  }

  /** What would keep a run of the job from starting now. */
  obstacleFor({ name, concurrency, limit }: JobSettings): Obstacle | undefined {
    if (limit !== undefined && !this.limits.hasRoom(limit)) {
      const [size, heldBy] = [this.limits.sizeOf(limit), this.limits.holdersOf(limit)];
      return { kind: 'limit', name: limit, size, heldBy };
    }
    if (this.runningOf(name) >= concurrency) return { kind: 'concurrency', size: concurrency };
    return this.hasRoom ? undefined : { kind: 'maxRunning', size: this.#maxRunning };
  }

  /** For a write that starts a run, once `hasPermitFor` has said that it may. See `Performers.use`. */
  grant(tx: Transaction, job: JobSettings, origin?: string): KeptPermit {
    const permit = this.#issue(job, origin) as KeptPermit;
    tx.track({ undo: permit.release });
    return permit;
  }

  reserve(job: JobSettings, arrival?: Arrival): KeptPermit | undefined {
    return this.hasPermitFor(job, arrival) ? this.#issue(job) : undefined;
  }

  /** `reserve` for a run that may not come. Until it does, the job does not count as busy. */
  lend(job: JobSettings, arrival: Arrival | undefined): Permit | undefined {
    const permit = this.reserve(job, arrival);
    if (!permit) return undefined;
    const count = (change: number) =>
      this.#lentByJob.set(job.name, (this.#lentByJob.get(job.name) ?? 0) + change);
    count(1);
    return {
      startsProcesses: permit.startsProcesses,
      release() {
        count(-1);
        permit.release();
      },
      execute(run, events) {
        count(-1);
        return permit.execute(run, events);
      },
    };
  }

  /** Ends an attempt early, with this outcome. Returns whether it is running here. */
  abort(id: string, outcome: Outcome): boolean {
    this.#running.get(id)?.earlyEnd.ask(outcome);
    return this.isRunning(id);
  }

  /** Leaves no more time to an attempt that has been aborted. */
  kill(id: string): void {
    this.#running.get(id)?.earlyEnd.onForced?.();
  }

  abortAll(outcome: Outcome): void {
    for (const { earlyEnd } of this.#running.values()) earlyEnd.ask(outcome);
  }

  close(): Promise<void> {
    this.limits.configure({}, []);
    return this.performers.close();
  }

  #issue(job: JobSettings, origin?: string): KeptPermit | undefined {
    const used = this.performers.use(job.name, origin);
    if (!used) return undefined;
    const leaveLimit = this.limits.hold(job.name);
    const count = (change: number) => {
      if (!used.performer.onlyWaits) this.#permits += change;
      this.#permitsByJob.set(job.name, this.#permitsOf(job.name) + change);
    };
    const release = () => {
      count(-1);
      leaveLimit();
      used.leave();
      this.freed.emit(job.name);
    };
    count(1);
    return {
      startsProcesses: used.performer.startsProcesses ?? false,
      mayRunAhead: used.performer.mayRunAhead ?? false,
      release,
      attempt: (run, key) => this.#execute(job, used.performer, run, [run.event], key),
      execute: (run, events) => {
        const over = this.#execute(job, used.performer, run, events);
        this.attempting.emit(job.name, events, over);
        return over.finally(release);
      },
    };
  }

  async #execute(
    { timeout }: JobSettings,
    performer: Performer,
    run: Run,
    events: readonly RunEvent[],
    key?: KeyView,
  ): Promise<Outcome> {
    const earlyEnd = new EarlyEnd();
    let deadline: PendingTimer | undefined;
    const startTimeout = () => {
      if (timeout === undefined) return;
      deadline ??= runAtDeadline(timeout, () =>
        earlyEnd.ask({
          state: 'failed',
          reason: `timed out after ${formatExactDuration(timeout)}`,
        }),
      );
    };
    if (!performer.waitsToStart) startTimeout();
    this.#running.set(run.id, { job: run.job, earlyEnd });
    this.started.emit(run);
    try {
      await undefined; // What the listeners have logged is written first.
      const outcome =
        earlyEnd.outcome ??
        (await performer.perform({ run, events, key, earlyEnd, timeout, startTimeout }));
      if (!earlyEnd.outcome) return outcome;
      const effects = outcome.state === earlyEnd.outcome.state ? outcome.effects : undefined;
      return { ...outcome, ...earlyEnd.outcome, effects };
    } catch (error) {
      return { state: 'failed', reason: messageOf(error) };
    } finally {
      deadline?.cancel();
      this.#running.delete(run.id);
    }
  }

  #permitsOf(job: string): number {
    return this.#permitsByJob.get(job) ?? 0;
  }
}
