import { wallNow } from '../../base/clock.js';
import { codeOf, LoopdError, messageOf } from '../../base/errors.js';
import type { DaemonLog } from '../../daemon/log/daemon-log.js';
import { logAttemptEnded } from '../../daemon/runs/run-log.js';
import { Signal } from '../../index.js';
import type { AttemptTable } from '../runs/attempt-table.js';
import type { ExecutionSlot, Executor } from '../runs/executor.js';
import type { History } from '../runs/history.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { ListedRun, RunQuery } from '../runs/listing.js';
import {
  AWAITING_FILE,
  awaitsFile,
  concluded,
  ENDED_STATES,
  hasEnded,
  INTERRUPTED_BY_CRASH,
  isMissedDate,
  type Outcome,
  type Run,
  requeued,
  sourceOf,
  started,
  type TriggerEvent,
  WAITING_STATES,
} from '../runs/run.js';
import { type RunGate, SECOND_LOOK_MS, type Verdict } from '../runs/run-gate.js';
import {
  CANCELLED,
  noSuchRun,
  type QueueSummary,
  type RunQueue,
  withoutPayload,
  wrongState,
} from '../runs/run-queue.js';
import type { RunTable } from '../runs/run-table.js';
import type { Arrival } from '../runs/shared-limits.js';
import type { Database } from '../store/database.js';
import type { Transaction } from '../store/transaction.js';
import { delay, type PendingTimer, runAfter, runAt } from '../time/timers.js';
import type { HandoverTable } from './handover-table.js';

const MAX_PROMOTED_AT_ONCE = 500;
const MAX_SET_ASIDE_AT_ONCE = 500;
const WRITE_RETRY_MS = 1000;
/** A run that waits for its file is woken. This is in case that could not be stored. */
const FILE_RECHECK_MS = 60_000;

export interface LocalQueueParts {
  readonly database: Database;
  readonly runs: RunTable;
  readonly attempts: AttemptTable;
  /** With `queue.redis`. */
  readonly handovers: HandoverTable | undefined;
  readonly history: History;
  readonly executor: Executor;
  readonly log: DaemonLog;
}

interface Lane {
  job: JobSettings;
  gate: RunGate;
  wakeUp?: { readonly at: number; readonly timer: PendingTimer } | undefined;
}

/** The runs of this machine. They are on disk, and memory holds only those that are running. */
export class LocalQueue implements RunQueue {
  /** A run is waiting to go to Redis. */
  readonly outbound = new Signal<[job: string]>();
  maxQueued: number;
  readonly #database: Database;
  readonly #runs: RunTable;
  readonly #attempts: AttemptTable;
  readonly #handovers: HandoverTable | undefined;
  readonly #history: History;
  readonly #executor: Executor;
  readonly #log: DaemonLog;
  readonly #lanes = new Map<string, Lane>();
  /** Jobs that have runs due and no slot to run them, longest waiting first. */
  readonly #waitingForSlot = new Set<string>();
  readonly #inFlight = new Set<Promise<void>>();
  #willFillSlots = false;
  #draining = false;

  constructor(parts: LocalQueueParts, maxQueued: number) {
    this.#database = parts.database;
    this.#runs = parts.runs;
    this.#attempts = parts.attempts;
    this.#handovers = parts.handovers;
    this.#history = parts.history;
    this.#executor = parts.executor;
    this.#log = parts.log;
    this.maxQueued = maxQueued;
    parts.handovers?.settled.connect((job) => {
      if (this.#hasLeftRedis(job)) void this.#persist((tx) => this.#takeBackStranded(tx, job));
    });
    parts.executor.freed.connect(() => {
      if (this.#waitingForSlot.size === 0 || this.#willFillSlots) return;
      this.#willFillSlots = true;
      void this.#persist((tx) => {
        this.#willFillSlots = false;
        for (const job of [...this.#waitingForSlot]) this.#advance(tx, job);
      });
    });
  }

  /** Deals with the runs that were running when the last daemon died. Call it before `serve`. */
  recover(jobs: readonly JobSettings[]): void {
    for (const name of this.#runs.jobNames()) {
      const job = jobs.find((each) => each.name === name);
      for (const run of this.#runs.list(name, 'running', Infinity))
        void this.#conclude(run, INTERRUPTED_BY_CRASH, job);
    }
  }

  async serve(job: JobSettings, gate: RunGate): Promise<void> {
    this.#lanes.set(job.name, Object.assign(this.#lanes.get(job.name) ?? {}, { job, gate }));
    // Now, or the first job to be served would go before the older runs of the others.
    this.#lineUp(job.name);
    void this.#persist((tx) => this.#takeBackStranded(tx, job.name));
  }

  async retire(job: string): Promise<void> {
    this.#lanes.get(job)?.wakeUp?.timer.cancel();
    this.#lanes.delete(job);
  }

  async find(id: string): Promise<Run | undefined> {
    return this.#runs.get(id);
  }

  list(query: RunQuery): Promise<ListedRun[]> {
    return this.#runs.listing(query);
  }

  async summaries(jobs: readonly string[]): Promise<QueueSummary[]> {
    const summaries: QueueSummary[] = [];
    for (const job of jobs) {
      const [last] = await this.#runs.listing({ jobs: [job], states: ENDED_STATES, limit: 1 });
      const { counts, paused } = this.#runs.job(job);
      const next = this.#runs.firstTime(job, 'delayed');
      const lastFailure = counts.failed ? this.#runs.latestOf(job, 'failed') : undefined;
      summaries.push({
        counts,
        isPaused: paused,
        next,
        lastFailure,
        last: last && withoutPayload(last),
      });
    }
    return summaries;
  }

  /** Rejects with REDIS_AWAY if the run is being handed over to Redis. */
  async cancel(found: Run): Promise<Run> {
    const abort = () => this.#executor.abort(found.id, CANCELLED);
    if (abort()) return found;
    const cancelling = this.#change(found.id, (tx, run) => {
      if (hasEnded(run) || run.state === 'running') throw wrongState(run, 'cancel');
      if (this.#handovers?.holds(run)) {
        const why = 'it may have reached Redis, which has not answered. Try again when it is back';
        throw new LoopdError('REDIS_AWAY', `Cannot cancel run ${run.id}: ${why}`);
      }
      return this.#history.record(tx, { ...run, ...CANCELLED, at: wallNow() }, run);
    });
    // It may start while the request is on its way to the disk.
    return cancelling.catch((error) => (abort() ? found : Promise.reject(error)));
  }

  async retry(found: Run): Promise<Run> {
    // By the time of the write it may have left for Redis, and would seem not to exist.
    if (found.state === 'forwarding') throw wrongState(found, 'retry');
    return this.#change(found.id, (tx, run) => {
      if (!hasEnded(run) && run.state !== 'delayed') throw wrongState(run, 'retry');
      const queued = requeued(run, wallNow());
      if (!hasEnded(run)) return this.#runs.put(tx, queued, run);
      // Whoever asks for an ended run again means the job as it is now.
      const renewed = { ...queued, origin: undefined };
      if (!this.#belongsInRedis(run)) return this.#runs.put(tx, renewed, run);
      return this.add(tx, { ...renewed, state: 'forwarding', reason: undefined }, run);
    });
  }

  /** @param pausedAt When a fleet's pause or resume was made. */
  setPaused(job: string, paused: boolean, pausedAt?: number): Promise<void> {
    return this.#database.write((tx) => {
      this.#runs.updateJob(tx, job, (record) =>
        Object.assign(record, { paused, pausedAt: pausedAt ?? record.pausedAt }),
      );
      this.#advance(tx, job);
    });
  }

  async drain(): Promise<void> {
    this.#draining = true;
    for (const lane of this.#lanes.values()) lane.wakeUp?.timer.cancel();
    await this.#database.settled();
    await Promise.all(this.#inFlight);
  }

  /** How many more of the job's runs may wait. */
  roomFor(name: string): number {
    const { counts } = this.#runs.job(name);
    const waiting = WAITING_STATES.reduce((sum, state) => sum + (counts[state] ?? 0), 0);
    // Files that stay open must not keep the others out.
    const setAside = Math.min(this.#lanes.get(name)?.gate.waiting ?? 0, counts.delayed ?? 0);
    return Math.max(this.maxQueued - waiting + setAside, 0);
  }

  /** Stores a waiting run in the place of `before`, and starts it if it may run. */
  add(tx: Transaction, run: Run, before?: Run): Run {
    this.#runs.put(tx, run, before);
    if (run.state === 'forwarding') tx.afterCommit(() => this.outbound.emit(run.job));
    else this.#advance(tx, run.job);
    return run;
  }

  /** Gives a run that was waiting for its file its place in the queue back. */
  wake(tx: Transaction, id: string): void {
    const run = this.#runs.get(id);
    if (!run || !awaitsFile(run)) return;
    const at = Math.min(run.event.time, wallNow());
    this.#runs.put(tx, { ...run, state: 'queued', at, reason: undefined }, run);
    this.#advance(tx, run.job);
  }

  /** Queues the job's delayed runs that are due, and starts as many as may run. */
  #advance(tx: Transaction, name: string): void {
    this.#startWhatFits(tx, name);
    this.#lineUp(name);
  }

  /** Tells the job's limit which of its runs is next. */
  #lineUp(name: string): void {
    if (this.#lanes.get(name)?.job.limit === undefined) return;
    const [arrival] = this.#runs.job(name).paused
      ? []
      : this.#runs.firstPositions(name, 'queued', 1);
    this.#executor.limits.setWaiting('local', name, arrival);
  }

  #startWhatFits(tx: Transaction, name: string): void {
    const lane = this.#lanes.get(name);
    this.#waitingForSlot.delete(name);
    if (!lane || this.#draining) return;
    const { paused, counts } = this.#runs.job(name);
    const promoted = counts.delayed ? this.#promote(tx, name, lane) : 0;
    if (lane.gate.tidy()) this.#executor.dropFormerActions(name);
    if (paused || !(counts.queued || promoted)) return;
    const room = () => this.#executor.roomFor(lane.job);
    if (room() === 0 && lane.job.limit === undefined) {
      this.#waitingForSlot.add(name);
      return;
    }
    let ahead: Arrival[] = [];
    for (let setAside = 0; setAside < MAX_SET_ASIDE_AT_ONCE; ) {
      if (ahead.length === 0)
        ahead = this.#runs.firstPositions(name, 'queued', room() + 1).reverse();
      const arrival = ahead.pop();
      if (!arrival) return;
      this.#executor.limits.setWaiting('local', name, arrival);
      if (!this.#executor.hasSlotFor(lane.job, arrival)) {
        this.#waitingForSlot.add(name);
        return;
      }
      const run = this.#runs.get(arrival.id) as Run;
      if (run?.state !== 'queued' || run.at !== arrival.at) {
        ahead = []; // The gate has changed the queue.
        continue;
      }
      const events = this.#runs.eventsOf(run);
      const verdict = lane.gate.screen(tx, run, events);
      if (verdict.kind === 'run') {
        const slot = this.#executor.reserve(lane.job, arrival, verdict.origin) as ExecutionSlot;
        this.#start(tx, run, verdict.events, slot, lane);
      } else {
        this.#setAside(tx, run, verdict, lane);
        setAside++;
      }
    }
    void this.#persist((tx) => this.#advance(tx, name));
  }

  #start(
    tx: Transaction,
    waiting: Run,
    events: readonly TriggerEvent[],
    slot: ExecutionSlot,
    { job, gate }: Lane,
  ): void {
    tx.afterRollback(() => {
      this.#waitingForSlot.add(job.name);
      runAfter(WRITE_RETRY_MS, slot.release);
    });
    const run = this.#runs.put(tx, started(waiting, wallNow()), waiting);
    if (slot.startsProcesses) this.#attempts.begin(tx, run);
    tx.afterCommit(() => {
      const isLate = wallNow() - run.at >= SECOND_LOOK_MS;
      const attempt =
        this.#draining || (isLate && gate.hasSecondThoughts(events))
          ? this.#putBack(waiting, run, slot)
          : slot.execute(run, events).then((outcome) => this.#conclude(run, outcome, job, slot));
      this.#inFlight.add(attempt);
      void attempt.then(() => this.#inFlight.delete(attempt));
    });
  }

  /** For a start that a stop, or a writer of its file, has overtaken on its way to the disk. */
  #putBack(waiting: Run, run: Run, slot: ExecutionSlot): Promise<void> {
    slot.release();
    return this.#persist((tx) => {
      this.#attempts.end(tx, run.id);
      this.#runs.put(tx, waiting, run);
      this.#advance(tx, run.job);
    });
  }

  #setAside(
    tx: Transaction,
    run: Run,
    verdict: Exclude<Verdict, { kind: 'run' }>,
    lane: Lane,
  ): void {
    const now = wallNow();
    if (verdict.kind === 'skip') {
      this.#history.record(tx, { ...run, state: 'skipped', at: now, reason: verdict.reason }, run);
      return;
    }
    const at = now + FILE_RECHECK_MS;
    this.#runs.put(tx, { ...run, state: 'delayed', at, reason: AWAITING_FILE }, run);
    tx.afterCommit(() => this.#wakeAt(at, lane));
  }

  /** Redis keeps no batches, and has no way to get the events of one. */
  #belongsInRedis({ job, event, events }: Run): boolean {
    return events === 1 && this.#lanes.get(job)?.job.fleetWide.includes(sourceOf(event)) === true;
  }

  #hasLeftRedis(name: string): boolean {
    return this.#lanes.get(name)?.job.fleetWide.length === 0;
  }

  /** Runs that were waiting for a Redis which the job has since left. */
  #takeBackStranded(tx: Transaction, name: string): void {
    const isLocal = this.#hasLeftRedis(name) && !this.#handovers?.get(name);
    for (let count = 0; isLocal; count++) {
      const run = this.#runs.first(name, 'forwarding');
      if (!run) break;
      if (isMissedDate(run)) this.#history.record(tx, { ...run, state: 'skipped' }, run);
      else this.#runs.put(tx, { ...run, state: 'delayed' }, run);
      if (count < MAX_PROMOTED_AT_ONCE) continue;
      void this.#persist((tx) => this.#takeBackStranded(tx, name));
      break;
    }
    this.#advance(tx, name);
  }

  #promote(tx: Transaction, name: string, lane: Lane): number {
    let promoted = 0;
    let at = this.#runs.firstTime(name, 'delayed');
    while (at !== undefined && at <= wallNow() && promoted < MAX_PROMOTED_AT_ONCE) {
      const due = this.#runs.first(name, 'delayed') as Run;
      this.#runs.put(tx, { ...due, state: 'queued' }, due);
      promoted++;
      at = this.#runs.firstTime(name, 'delayed');
    }
    if (at !== undefined) tx.afterCommit(() => this.#wakeAt(at, lane));
    return promoted;
  }

  #wakeAt(at: number, lane: Lane): void {
    if (this.#draining || (lane.wakeUp && lane.wakeUp.at <= at)) return;
    lane.wakeUp?.timer.cancel();
    const timer = runAt(at, () => {
      lane.wakeUp = undefined;
      void this.#persist((tx) => this.#advance(tx, lane.job.name));
    });
    lane.wakeUp = { at, timer };
  }

  #conclude(
    run: Run,
    outcome: Outcome,
    job: JobSettings | undefined,
    slot?: ExecutionSlot,
  ): Promise<void> {
    const next = concluded(run, outcome, job, wallNow());
    return this.#persist((tx) => {
      if (slot?.startsProcesses !== false) this.#attempts.end(tx, run.id);
      if (hasEnded(next)) {
        this.#history.record(tx, next, run);
      } else {
        this.#runs.put(tx, next, run);
        tx.afterCommit(() => logAttemptEnded(this.#log.logger, next));
      }
      this.#advance(tx, run.job);
    });
  }

  #change(id: string, change: (tx: Transaction, run: Run) => Run): Promise<Run> {
    return this.#database.write((tx) => {
      const run = this.#runs.get(id);
      if (!run) throw noSuchRun(id);
      const changed = change(tx, run);
      this.#advance(tx, run.job);
      return changed;
    });
  }

  /**
   * Tries until the disk has room. If the daemon stops first, the next start finds the work as it
   * was.
   */
  async #persist(change: (tx: Transaction) => unknown): Promise<void> {
    for (;;) {
      try {
        await this.#database.write(change);
        return;
      } catch (error) {
        if (codeOf(error) === 'NOT_RUNNING') return;
        this.#log.trouble(messageOf(error));
        if (this.#draining) return;
        await delay(WRITE_RETRY_MS);
      }
    }
  }
}
