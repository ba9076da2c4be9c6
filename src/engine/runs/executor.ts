import type { Logger } from 'pino';
import { messageOf } from '../../base/errors.js';
import { lookAt } from '../../base/files/file-facts.js';
import { formatDuration } from '../../base/text/units.js';
import { ProcessGroup } from '../../daemon/os/process-group.js';
import { type Action, jobEvent } from '../../daemon/runs/action.js';
import { logAttemptStarted } from '../../daemon/runs/run-log.js';
import { Signal } from '../../index.js';
import { type PendingTimer, runAfter } from '../time/timers.js';
import type { AttemptTable } from './attempt-table.js';
import { EarlyEnd } from './early-end.js';
import type { JobSettings } from './job-settings.js';
import type { Obstacle } from './obstacle.js';
import { FILE_GONE, type Outcome, type Run, type TriggerEvent } from './run.js';
import { type Arrival, SharedLimits } from './shared-limits.js';

/** The right to run one attempt. */
export interface ExecutionSlot {
  readonly startsProcesses: boolean;
  /** Never rejects. Releases the slot when the attempt is over. */
  execute(run: Run, events: readonly TriggerEvent[]): Promise<Outcome>;
  release(): void;
}

interface Installed {
  readonly action: Action;
  /** Slots that are using it, plus one while it is current and one while it is kept. */
  users: number;
}

/** Runs attempts for every queue, within each job's concurrency and limit, and `maxRunning`. */
export class Executor {
  /** A run that could not have a slot may now get one. */
  readonly freed = new Signal();
  readonly attempting = new Signal<
    [job: string, events: readonly TriggerEvent[], over: Promise<unknown>]
  >();
  /** An attempt's action is about to be performed. */
  readonly started = new Signal<[run: Run]>();
  readonly limits = new SharedLimits((job) => this.runningOf(job));
  maxRunning: number;
  readonly #log: Logger;
  readonly #attempts: AttemptTable;
  readonly #actions = new Map<string, Installed>();
  /** By job, and then by origin. */
  readonly #formerActions = new Map<string, Map<string, Installed>>();
  readonly #slotsByJob = new Map<string, number>();
  /** How many of those are lent, and have no run yet. */
  readonly #lentByJob = new Map<string, number>();
  readonly #running = new Map<string, { job: string; earlyEnd: EarlyEnd }>();
  /** The process groups of the attempts that are commands. */
  readonly #groups = new Map<string, number>();
  readonly #closing = new Set<Promise<void>>();
  #slots = 0;

  constructor(log: Logger, attempts: AttemptTable, maxRunning: number) {
    this.#log = log;
    this.#attempts = attempts;
    this.maxRunning = maxRunning;
    this.limits.turnPassed.connect(() => this.freed.emit());
  }

  get running(): number {
    return this.#running.size;
  }

  get runs(): { job: string; run: string }[] {
    return Array.from(this.#running, ([run, { job }]) => ({ job, run }));
  }

  /** Gives the job a new action, or none. The old one is closed when its last attempt is over. */
  install(job: string, action: Action | undefined): void {
    const old = this.#actions.get(job);
    if (action) this.#actions.set(job, { action, users: 1 });
    else this.#actions.delete(job);
    if (old) this.#leave(old);
    if (!action) this.dropFormerActions(job);
  }

  /** Tells the job's action of the job's settings. */
  configure(job: JobSettings): void {
    this.#actions.get(job.name)?.action.configure?.(job);
  }

  /** Keeps the job's action at hand, under this name, when another is installed. */
  keepAction(job: string, origin: string): void {
    const installed = this.#actions.get(job);
    const former = this.#formerActions.get(job) ?? new Map<string, Installed>();
    if (!installed || former.has(origin)) return;
    installed.users++;
    this.#formerActions.set(job, former.set(origin, installed));
  }

  dropFormerActions(job: string): void {
    for (const installed of this.#formerActions.get(job)?.values() ?? []) this.#leave(installed);
    this.#formerActions.delete(job);
  }

  /** How many attempts of the job are under way on this machine. */
  runningOf(job: string): number {
    return this.#slotsOf(job) - (this.#lentByJob.get(job) ?? 0);
  }

  /** How many more of its runs could start, if no limit is in their way. */
  roomFor({ name, concurrency }: JobSettings): number {
    return Math.max(Math.min(this.maxRunning - this.#slots, concurrency - this.#slotsOf(name)), 0);
  }

  /** @param arrival That of the run, which decides its turn at the job's limit. */
  hasSlotFor(job: JobSettings, arrival?: Arrival): boolean {
    const { name } = job;
    return this.roomFor(job) > 0 && this.#actions.has(name) && this.limits.admits(name, arrival);
  }

  /** What would keep a run of the job from starting now. */
  obstacleFor({ name, concurrency, limit }: JobSettings): Obstacle | undefined {
    if (limit !== undefined) {
      const [size, holders] = [this.limits.sizeOf(limit), this.limits.holdersOf(limit)];
      if (holders.length >= size)
        return { kind: 'limit', name: limit, size, heldBy: [...new Set(holders)] };
    }
    if (this.runningOf(name) >= concurrency) return { kind: 'concurrency', size: concurrency };
    if (this.#slots >= this.maxRunning) return { kind: 'maxRunning', size: this.maxRunning };
    return undefined;
  }

  /** @param origin Chooses an action that was kept, in place of the current one. */
  reserve(job: JobSettings, arrival?: Arrival, origin?: string): ExecutionSlot | undefined {
    const installed =
      origin === undefined
        ? this.#actions.get(job.name)
        : this.#formerActions.get(job.name)?.get(origin);
    if (!installed || !this.hasSlotFor(job, arrival)) return undefined;
    const leaveLimit = this.limits.hold(job.name);
    const count = (change: number) => {
      this.#slots += change;
      this.#slotsByJob.set(job.name, this.#slotsOf(job.name) + change);
    };
    const release = () => {
      count(-1);
      leaveLimit();
      this.#leave(installed);
      this.freed.emit();
    };
    count(1);
    installed.users++;
    return {
      startsProcesses: installed.action.startsProcesses ?? false,
      release,
      execute: (run, events) => {
        const over = this.#execute(job, installed.action, run, events);
        this.attempting.emit(job.name, events, over);
        return over.finally(release);
      },
    };
  }

  /** `reserve` for a run that may not come. Until it does, the job does not count as busy. */
  lend(job: JobSettings, arrival: Arrival | undefined): ExecutionSlot | undefined {
    const slot = this.reserve(job, arrival);
    if (!slot) return undefined;
    const count = (change: number) =>
      this.#lentByJob.set(job.name, (this.#lentByJob.get(job.name) ?? 0) + change);
    count(1);
    return {
      startsProcesses: slot.startsProcesses,
      release() {
        count(-1);
        slot.release();
      },
      execute(run, events) {
        count(-1);
        return slot.execute(run, events);
      },
    };
  }

  /** Ends an attempt early, with this outcome. Returns whether it is running here. */
  abort(id: string, outcome: Outcome): boolean {
    this.#running.get(id)?.earlyEnd.ask(outcome);
    return this.#running.has(id);
  }

  /** Leaves no more time to a command that has been aborted. */
  kill(id: string): void {
    const group = this.#groups.get(id);
    if (group !== undefined) void new ProcessGroup(group).end(0);
  }

  abortAll(outcome: Outcome): void {
    for (const { earlyEnd } of this.#running.values()) earlyEnd.ask(outcome);
  }

  async close(): Promise<void> {
    this.limits.close();
    for (const job of this.#actions.keys()) this.install(job, undefined);
    await Promise.all(this.#closing);
  }

  async #execute(
    job: JobSettings,
    action: Action,
    run: Run,
    all: readonly TriggerEvent[],
  ): Promise<Outcome> {
    // Only at first, and only here: an earlier attempt may have moved it, and another machine may
    // not see it.
    const mayDrop = run.attempt === 1 && !run.host;
    const events = all.filter(
      ({ type, path }) => !(mayDrop && type === 'written' && path && !lookAt(path)),
    );
    if (events.length === 0) return { state: 'skipped', reason: FILE_GONE };

    const earlyEnd = new EarlyEnd();
    const { timeout = Infinity } = job;
    let deadline: PendingTimer | undefined;
    const startTimeout = () => {
      deadline ??= runAfter(timeout, () =>
        earlyEnd.ask({ state: 'failed', reason: `timed out after ${formatDuration(timeout)}` }),
      );
    };
    if (!action.waitsToStart) startTimeout();
    this.#running.set(run.id, { job: run.job, earlyEnd });
    logAttemptStarted(this.#log, run);
    this.started.emit(run);
    try {
      await undefined; // The log writes that line first.
      const outcome =
        earlyEnd.outcome ??
        (await action.perform({
          event: jobEvent(run, events),
          earlyEnd,
          timeout: job.timeout,
          startTimeout,
          newLog: () => this.#log.child({ job: run.job, run: run.id }),
          onProcess: (pid) => {
            this.#groups.set(run.id, pid);
            this.#attempts.noteProcess(run, pid);
          },
        }));
      return earlyEnd.outcome ? { ...outcome, ...earlyEnd.outcome } : outcome;
    } catch (error) {
      return { state: 'failed', reason: messageOf(error) };
    } finally {
      deadline?.cancel();
      this.#running.delete(run.id);
      this.#groups.delete(run.id);
    }
  }

  #slotsOf(job: string): number {
    return this.#slotsByJob.get(job) ?? 0;
  }

  #leave(installed: Installed): void {
    if (--installed.users > 0) return;
    const closing = installed.action.close().finally(() => this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}
