import { wallNow } from '../../base/clock.js';
import { LoopdError, messageOf } from '../../base/errors.js';
import { Signal } from '../../index.js';
import { canPerform, type JobSettings } from '../runs/job-settings.js';
import type { ListedRun, RunQuery } from '../runs/listing.js';
import { ENDED_STATES, hasEnded, type Run, type RunEvent, WAITING_STATES } from '../runs/run.js';
import type { RunGate } from '../runs/run-gate.js';
import type { RunPosition } from '../runs/run-order.js';
import {
  noSuchRun,
  type QueueSummary,
  type RunQueue,
  withoutPayload,
  wrongState,
} from '../runs/run-queue.js';
import { CANCELLED, cancelled, canRetry, movedTo, requeued, skipped } from '../runs/run-steps.js';
import { PersistentWrites } from '../store/persistent-writes.js';
import type { Transaction } from '../store/transaction.js';
import type { HandoverTable } from './handover-table.js';
import { LocalInstances } from './local-instances.js';
import type { LocalParts } from './local-parts.js';
import { Scheduler } from './scheduler.js';

const MAX_TAKEN_BACK_AT_ONCE = 500;

/** The runs of this machine. They are on disk, and memory holds only those that are running. */
export class LocalQueue implements RunQueue {
  /** A run is waiting to go to Redis. */
  readonly outbound = new Signal<[job: string]>();
  readonly instances: LocalInstances;
  maxQueued = Infinity;
  readonly #parts: LocalParts;
  readonly #handovers: HandoverTable | undefined;
  readonly #writes: PersistentWrites;
  readonly #scheduler: Scheduler;

  /** @param handovers In a fleet. */
  constructor(parts: LocalParts, handovers: HandoverTable | undefined) {
    this.#parts = parts;
    this.#handovers = handovers;
    this.#writes = new PersistentWrites(parts.database, (e) => parts.log.trouble(messageOf(e)));
    this.#scheduler = new Scheduler(parts, this.#writes);
    this.instances = new LocalInstances(parts, this.#scheduler, (job) => this.roomFor(job));
    handovers?.settled.connect((job) => this.#hasLeftRedis(job) && this.#takeUp(job));
  }

  /** Deals with the runs that were running when the last process died. Call it before `serve`. */
  recover(jobs: readonly JobSettings[]): void {
    this.#scheduler.recover(jobs);
  }

  serve(job: JobSettings, gate: RunGate): void {
    this.#scheduler.serve(job, gate);
    // Only a write can tell whether it has any, since one may be on its way to the disk.
    this.#unpark(job);
    this.#takeUp(job.name);
  }

  retire(job: string): void {
    this.#scheduler.retire(job);
  }

  async find(id: string): Promise<Run | undefined> {
    return this.#parts.runs.get(id);
  }

  async eventsOf(run: Run, most: number): Promise<RunEvent[]> {
    return this.#parts.runs.eventsOf(run).slice(0, most);
  }

  list(query: RunQuery): Promise<ListedRun[]> {
    return this.#parts.runs.listing(query);
  }

  async summaries(jobs: readonly string[]): Promise<QueueSummary[]> {
    const { runs } = this.#parts;
    const summaries: QueueSummary[] = [];
    for (const job of jobs) {
      const [last] = await runs.listing({ jobs: [job], states: ENDED_STATES, limit: 1 });
      const { counts, paused, parked } = runs.job(job);
      summaries.push({
        counts,
        parked,
        isPaused: paused,
        next: counts.delayed ? runs.first(job, 'delayed')?.at : undefined,
        lastFailure: counts.failed ? runs.latestOf(job, 'failed') : undefined,
        last: last && withoutPayload(last),
      });
    }
    return summaries;
  }

  /** Rejects with REDIS_AWAY if the run is being handed over to Redis. */
  async cancel(found: Run): Promise<Run> {
    const abort = () => this.#parts.executor.abort(found.id, CANCELLED);
    if (abort()) return found;
    const cancelling = this.change(found.id, (tx, run) => this.callOff(tx, run));
    // It may start while the request is on its way to the disk.
    return cancelling.catch((error) => (abort() ? found : Promise.reject(error)));
  }

  /** @param isShared Sends a run that has ended through Redis. */
  async retry(found: Run, isShared = false): Promise<Run> {
    // By the time of the write it may have left for Redis, and would seem not to exist.
    if (found.state === 'forwarding') throw wrongState(found, 'retry');
    return this.change(found.id, (tx, run) => this.requeue(tx, run, isShared, wallNow()));
  }

  /** The step of `cancel` for a run that is waiting. Call it in `change`. */
  callOff(tx: Transaction, run: Run): Run {
    if (hasEnded(run) || run.state === 'running') throw wrongState(run, 'cancel');
    if (this.#handovers?.holds(run)) {
      const why = 'it may have reached Redis, which has not answered. Try again when it is back';
      throw new LoopdError('REDIS_AWAY', `Cannot cancel run ${run.id}: ${why}`);
    }
    return this.#parts.history.record(tx, cancelled(run, wallNow()), run);
  }

  /** The step of `retry`. Call it in `change`. */
  requeue(tx: Transaction, run: Run, isShared: boolean, at: number): Run {
    if (!canRetry(run)) throw wrongState(run, 'retry');
    const queued = requeued(run, at);
    if (!hasEnded(run)) return this.#parts.runs.put(tx, queued, run);
    // Whoever asks for an ended run again means the job as it is now.
    const renewed = { ...queued, origin: undefined };
    // Redis has no way to get the events of a batch.
    if (!isShared || run.events > 1) return this.#parts.runs.put(tx, renewed, run);
    return this.add(
      tx,
      { ...renewed, state: 'forwarding', reason: undefined, rules: run.rules && { checks: [] } },
      run,
    );
  }

  /** @param pausedAt When a fleet's pause or resume was made. An earlier one does not undo a later. */
  setPaused(job: string, paused: boolean, pausedAt?: number): Promise<void> {
    const { database, runs } = this.#parts;
    return database.write((tx) => {
      if (pausedAt !== undefined && pausedAt < (runs.job(job).pausedAt ?? 0)) return;
      runs.updateJob(tx, job, (record) =>
        Object.assign(record, { paused, pausedAt: pausedAt ?? record.pausedAt }),
      );
      this.#scheduler.advance(tx, job);
    });
  }

  async drain(): Promise<void> {
    const { runs } = this.#parts;
    this.#writes.stop();
    void this.instances.drain();
    await this.#scheduler.drain();
    // Its record notes the clock, from which the next life tells how much of each delay is left.
    const job = runs.jobNames().find((name) => runs.job(name).counts.delayed);
    if (job !== undefined) await this.#writes.write((tx) => runs.updateJob(tx, job, () => {}));
  }

  /** How many more of the job's runs may wait. */
  roomFor(name: string): number {
    const { counts } = this.#parts.runs.job(name);
    const waiting = WAITING_STATES.reduce((sum, state) => sum + (counts[state] ?? 0), 0);
    // Runs that their gate keeps waiting must not keep the others out.
    const setAside = Math.min(this.#scheduler.find(name)?.gate.waiting ?? 0, counts.delayed ?? 0);
    return Math.max(this.maxQueued - waiting + setAside, 0);
  }

  /** Stores a waiting run in the place of `before`, and starts it if it may run. */
  add(tx: Transaction, run: Run, before?: Run): Run {
    this.#parts.runs.put(tx, run, before);
    if (run.state === 'forwarding') tx.afterCommit(() => this.outbound.emit(run.job));
    else this.#scheduler.advance(tx, run.job);
    return run;
  }

  /** Gives a run that its gate has set aside its place in the queue back. */
  wake(tx: Transaction, id: string): void {
    const run = this.#parts.runs.get(id);
    if (run?.waitsFor !== 'gate') return;
    const queued = movedTo(run, 'queued', Math.min(run.event.time, wallNow()));
    this.add(tx, { ...queued, reason: undefined }, run);
  }

  #hasLeftRedis(name: string): boolean {
    return this.#scheduler.find(name)?.job.isShared === false;
  }

  /** Starts what the job has waiting, with the runs that were on their way to a Redis that it has left. */
  #takeUp(name: string): void {
    const { runs, history } = this.#parts;
    void this.#writes.write((tx) => {
      const isLocal = this.#hasLeftRedis(name) && !this.#handovers?.get(name);
      for (let count = 0; isLocal && runs.job(name).counts.forwarding; count++) {
        if (count === MAX_TAKEN_BACK_AT_ONCE) {
          tx.afterCommit(() => this.#takeUp(name));
          break;
        }
        const { rules, ...run } = runs.first(name, 'forwarding') as Run;
        if (rules?.isVoid) runs.delete(tx, run);
        else if (run.missedRun) history.record(tx, skipped(run, run.reason, run.at), run);
        else runs.put(tx, { ...run, state: 'delayed', waitsFor: run.waitsFor ?? 'delay' }, run);
      }
      this.#scheduler.advance(tx, name);
    });
  }

  /** Gives the parked runs that the job can now perform their places back, a page at a time. */
  #unpark(job: JobSettings, after?: RunPosition): void {
    const { runs } = this.#parts;
    const { name } = job;
    void this.#writes.write((tx) => {
      const served = this.#scheduler.find(name);
      if (served?.job !== job) return;
      const page = after
        ? runs.positionsAfter(name, 'parked', after, MAX_TAKEN_BACK_AT_ONCE)
        : runs.firstPositions(name, 'parked', MAX_TAKEN_BACK_AT_ONCE);
      for (const { id } of page) {
        // The save of a turn can remove any run, this one included.
        const run = runs.get(id);
        if (!run || !canPerform(job, run.event.method)) continue;
        if (run.key !== undefined) runs.keys.holderOf(name, run.key)?.save(tx);
        if (runs.get(id)) runs.unpark(tx, run);
      }
      served.isUnparking.set(tx, page.length === MAX_TAKEN_BACK_AT_ONCE);
      this.#scheduler.advance(tx, name);
      if (page.length === MAX_TAKEN_BACK_AT_ONCE)
        tx.afterCommit(() => this.#unpark(job, page.at(-1)));
    });
  }

  /** Gives `change` the run as it is in the write, and then starts whatever may run. */
  change<T>(id: string, change: (tx: Transaction, run: Run) => T): Promise<T> {
    const { database, runs } = this.#parts;
    return database.write((tx) => {
      const found = runs.get(id);
      if (found?.key !== undefined) runs.keys.holderOf(found.job, found.key)?.save(tx);
      const run = found?.key === undefined ? found : runs.get(id);
      if (!run) throw noSuchRun(id);
      const changed = change(tx, run);
      this.#scheduler.advance(tx, run.job);
      return changed;
    });
  }
}
