import { wallNow } from '../../base/clock.js';
import { canPerform, type JobSettings } from '../runs/job-settings.js';
import type { Run } from '../runs/run.js';
import type { RunGate, Verdict } from '../runs/run-gate.js';
import { movedTo, skipped } from '../runs/run-steps.js';
import type { Arrival } from '../runs/shared-limits.js';
import { Memory } from '../store/memory.js';
import type { PersistentWrites } from '../store/persistent-writes.js';
import type { Transaction } from '../store/transaction.js';
import { type PendingTimer, runWithin } from '../time/timers.js';
import { KeyChanger } from './key-changer.js';
import { LocalAttempts } from './local-attempts.js';
import type { LocalParts } from './local-parts.js';
import { Suspects } from './suspects.js';

const MAX_PROMOTED_AT_ONCE = 500;
const MAX_SET_ASIDE_AT_ONCE = 500;
/** A run that its gate has set aside is woken. This is in case that could not be stored. */
const GATE_RECHECK_MS = 60_000;

interface Served {
  job: JobSettings;
  gate: RunGate;
  /** Its first queued run, while that waits for a permit. */
  head?: Arrival | undefined;
  /** Until this is false, its parked runs may not have their places back. */
  isUnparking: Memory<boolean>;
  wakeUp?: { readonly at: number; readonly timer: PendingTimer } | undefined;
}

/**
 * Decides which of this machine's runs start, and when. It looks only at a job for which something has
 * changed: a run came or fell due, or the executor has said that it may have room.
 */
export class Scheduler {
  readonly changer: KeyChanger;
  readonly #parts: LocalParts;
  readonly #writes: PersistentWrites;
  readonly #attempts: LocalAttempts;
  readonly #served = new Map<string, Served>();
  /** The jobs to look at as soon as `maxRunning` allows, in the order of their turns. */
  readonly #turns = new Set<string>();
  #suspects: Suspects | undefined;
  #willTakeTurns = false;
  #isDraining = false;

  constructor(parts: LocalParts, writes: PersistentWrites) {
    this.#parts = parts;
    this.#writes = writes;
    this.changer = new KeyChanger(parts, (tx, job) => this.#advanceLast(tx, job));
    this.#attempts = new LocalAttempts(parts, writes, this.changer, (tx, job) =>
      this.#advanceInTurn(tx, job),
    );
    parts.executor.freed.connect((job) => {
      if (job !== undefined && this.#served.get(job)?.head) this.#turns.add(job);
      this.#takeTurnsSoon();
    });
  }

  find(job: string): Readonly<Pick<Served, 'job' | 'gate' | 'isUnparking'>> | undefined {
    return this.#served.get(job);
  }

  recover(jobs: readonly JobSettings[]): void {
    this.#suspects = new Suspects(this.#parts.runs, this.#attempts.recover(jobs));
  }

  /** Follow it with a write that calls `advance`. */
  serve(job: JobSettings, gate: RunGate): void {
    const { runs, executor } = this.#parts;
    const isUnparking = new Memory(true);
    const served = Object.assign(this.#served.get(job.name) ?? {}, { job, gate, isUnparking });
    this.#served.set(job.name, served);
    // Until that write, or the first job to be served would go before the older runs of the others.
    if (job.limit !== undefined && !runs.job(job.name).paused)
      executor.limits.setWaiting('local', job.name, runs.firstPositions(job.name, 'queued', 1)[0]);
  }

  retire(job: string): void {
    this.#served.get(job)?.wakeUp?.timer.cancel();
    this.#served.delete(job);
  }

  drain(): Promise<void> {
    this.#isDraining = true;
    for (const { wakeUp } of this.#served.values()) wakeUp?.timer.cancel();
    return this.#attempts.drain();
  }

  /** Queues the job's delayed runs that are due, and starts as many as may run. */
  advance(tx: Transaction, name: string): void {
    const served = this.#served.get(name);
    if (!served || this.#isDraining) {
      this.#turns.delete(name);
      return;
    }
    const { runs, executor } = this.#parts;
    this.#trackPlace(tx, served);
    if (runs.job(name).counts.delayed) this.#promote(tx, served);
    if (executor.performers.hasFormer(name)) tx.afterCommit(() => this.#tidy(served));
    const { paused, counts } = runs.job(name);
    const waiting = served.head;
    const suspect = served.job.methods && this.#suspect(tx);
    const isHeldBack = paused || (suspect && (suspect.job !== name || suspect.state !== 'queued'));
    const mayStart = counts.queued && !isHeldBack && !this.#awaitsUnparking(tx, name);
    this.#setHead(served, mayStart ? this.#startWhatFits(tx, served, suspect) : undefined);
    // One that has had no permit keeps its turn.
    if (executor.hasRoom || served.head?.id !== waiting?.id) this.#turns.delete(name);
    if (served.head && !executor.hasRoom) this.#turns.add(name);
  }

  /** Starts a durable job's run that is not stored, unless it would have to wait or get ahead of another. */
  startAtOnce(tx: Transaction, run: Run, onLost: (error: unknown) => void): boolean {
    const { runs, executor } = this.#parts;
    const { job: name, key = '', event } = run;
    const { job, head } = this.#served.get(name) ?? {};
    if (!job || !canPerform(job, event.method) || head || this.#isDraining) return false;
    const { head: keyHead, lane } = runs.keys.get(name, key);
    if (keyHead !== undefined || runs.keys.holderOf(name, key)) return false;
    if (lane > 0 && (runs.keys.first(name, key, 1)[0]?.at ?? Infinity) <= runs.clock.now())
      return false;
    if (runs.job(name).paused || this.#suspect(tx) || !executor.hasPermitFor(job)) return false;
    if (!executor.performers.find(name)?.mayRunAhead || this.#awaitsUnparking(tx, name))
      return false;
    this.#attempts.turns.begin(tx, run, job, onLost);
    return true;
  }

  /** `advance`, once for all the writes of a commit. */
  #advanceLast(tx: Transaction, name: string): void {
    const served = this.#served.get(name);
    if (served) tx.beforeCommit(served, () => this.advance(tx, name));
  }

  /** A run that started meanwhile could get ahead of a parked one of its key. */
  #awaitsUnparking(tx: Transaction, name: string): boolean {
    return Boolean(
      this.#parts.runs.job(name).parked && this.#served.get(name)?.isUnparking.get(tx),
    );
  }

  #suspect(tx: Transaction): Run | undefined {
    return this.#suspects?.current(
      tx,
      (job) =>
        this.#served.get(job)?.job.methods !== undefined && !this.#parts.runs.job(job).paused,
      () => {
        for (const { job } of this.#served.values())
          if (job.methods) this.#advanceLast(tx, job.name);
      },
    );
  }

  /** `advance` for a job that has just had a run, and so comes after those that are waiting. */
  #advanceInTurn(tx: Transaction, name: string): void {
    const served = this.#served.get(name);
    const { counts } = this.#parts.runs.job(name);
    if (!served || this.#isDraining) return;
    this.#trackPlace(tx, served);
    // With no room it gets no turn, and yet its retry must be woken and its place in line be right.
    if (counts.delayed) this.#promote(tx, served);
    this.#turns.add(name);
    tx.beforeCommit(this, () => this.#takeTurns(tx));
    if (served.job.limit !== undefined && !this.#parts.runs.job(name).paused)
      this.#setHead(served, this.#parts.runs.firstPositions(name, 'queued', 1)[0]);
  }

  #takeTurnsSoon(): void {
    if (this.#willTakeTurns || this.#turns.size === 0 || !this.#parts.executor.hasRoom) return;
    this.#willTakeTurns = true;
    void this.#writes.write((tx) => {
      tx.afterCommit(() => {
        this.#willTakeTurns = false;
        this.#takeTurnsSoon();
      });
      // After the other writes, one of which may put a run back at the front.
      tx.beforeCommit(this, () => this.#takeTurns(tx));
    });
  }

  #takeTurns(tx: Transaction): void {
    const { executor } = this.#parts;
    for (const name of this.#turns) {
      if (!executor.hasRoom) return;
      const before = this.#served.get(name)?.head;
      this.advance(tx, name);
      const { job, head } = this.#served.get(name) ?? {};
      if (job?.limit === undefined || head?.id === before?.id) continue;
      const next = executor.limits.nextAt(job.limit);
      if (next !== undefined && this.#served.get(next)?.head) this.#turns.add(next);
    }
  }

  /** If the write is undone, the job has its place at its limit back, and is looked at again. */
  #trackPlace(tx: Transaction, served: Served): void {
    const { head } = served;
    tx.track({
      undo: () => {
        this.#setHead(served, head);
        this.#turns.add(served.job.name);
        queueMicrotask(() => this.#takeTurnsSoon());
      },
    });
  }

  #setHead(served: Served, head: Arrival | undefined): void {
    served.head = head;
    this.#parts.executor.limits.setWaiting('local', served.job.name, head);
  }

  /**
   * Returns the first run that is left waiting.
   *
   * @param only No other may start.
   */
  #startWhatFits(tx: Transaction, served: Served, only?: Arrival): Arrival | undefined {
    const { runs, executor } = this.#parts;
    const { job } = served;
    // An attempt whose end the disk has refused still counts, or a crash would repeat ever more.
    const room = () =>
      Math.min(
        executor.roomFor(job),
        Math.max(job.concurrency - (runs.job(job.name).counts.running ?? 0), 0),
      );
    // With no limit to keep it in line at, it only matters that there is one.
    if (served.head && job.limit === undefined && room() === 0) return served.head;
    let ahead: Arrival[] = only ? [only] : [];
    for (let setAside = 0; ; ) {
      if (ahead.length === 0 && !only)
        ahead = runs.firstPositions(job.name, 'queued', room() + 1).reverse();
      const arrival = ahead.pop();
      if (!arrival) return undefined;
      executor.limits.setWaiting('local', job.name, arrival);
      if (room() === 0 || !executor.hasPermitFor(job, arrival)) return arrival;
      if (setAside === MAX_SET_ASIDE_AT_ONCE) {
        tx.afterCommit(() => this.#advanceSoon(job.name));
        return arrival;
      }
      const run = runs.get(arrival.id);
      if (run?.state !== 'queued') {
        ahead = []; // The gate has changed the queue.
        continue;
      }
      if (!this.#startOrSetAside(tx, run, served)) setAside++;
    }
  }

  /** Returns whether it has started. */
  #startOrSetAside(tx: Transaction, run: Run, served: Served): boolean {
    const { runs } = this.#parts;
    const { job, gate } = served;
    const { method } = run.event;
    if (!canPerform(job, method)) {
      const reason =
        method === undefined ? `${job.name} is no job now` : `${job.name} has no method ${method}`;
      runs.park(tx, run, reason);
      if (run.deaths) this.#advanceLast(tx, job.name); // It may have been holding all others back.
      return false;
    }
    if (job.methods) {
      this.#attempts.turns.begin(tx, run, job);
      return true;
    }
    const verdict = gate.screen(tx, run, runs.eventsOf(run));
    if (verdict.kind === 'run') this.#attempts.start(tx, run, verdict, served);
    else this.#setAside(tx, run, verdict, served);
    return verdict.kind === 'run';
  }

  #setAside(
    tx: Transaction,
    run: Run,
    { kind, reason }: Exclude<Verdict, { kind: 'run' }>,
    served: Served,
  ): void {
    const { runs, history } = this.#parts;
    if (kind === 'skip') {
      history.record(tx, skipped(run, reason, wallNow()), run);
      return;
    }
    const at = wallNow() + GATE_RECHECK_MS;
    runs.put(tx, { ...run, state: 'delayed', at, waitsFor: 'gate', reason }, run);
    tx.afterCommit(() => this.#wakeAt(runs.nextDue(run.job), served));
  }

  #promote(tx: Transaction, served: Served): void {
    const { runs } = this.#parts;
    const { name } = served.job;
    let next = runs.nextDue(name);
    for (let count = 0; count < MAX_PROMOTED_AT_ONCE; count++) {
      if (next === undefined || next > runs.clock.now()) break;
      const run = runs.first(name, 'delayed') as Run;
      // If the clock has been set back it may not be due yet, and is filed anew.
      runs.put(tx, run.at <= wallNow() ? movedTo(run, 'queued', run.at) : run, run);
      next = runs.nextDue(name);
    }
    if (next !== undefined) tx.afterCommit(() => this.#wakeAt(next, served));
  }

  /** @param at By the queue's clock. */
  #wakeAt(at: number | undefined, served: Served): void {
    const { job, wakeUp } = served;
    if (at === undefined || this.#isDraining || this.#served.get(job.name) !== served) return;
    if (wakeUp && wakeUp.at <= at) return;
    wakeUp?.timer.cancel();
    const timer = runWithin(at - this.#parts.runs.clock.now(), () => {
      served.wakeUp = undefined;
      this.#advanceSoon(job.name);
    });
    served.wakeUp = { at, timer };
  }

  #advanceSoon(name: string): void {
    void this.#writes.write((tx) => this.advance(tx, name));
  }

  #tidy({ job, gate }: Served): void {
    if (gate.tidy()) this.#parts.executor.performers.dropFormer(job.name);
  }
}
