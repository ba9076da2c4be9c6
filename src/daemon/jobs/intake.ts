import { wallNow } from '../../base/clock.js';
import { extended } from '../../base/extended.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Engine } from '../../engine/engine.js';
import { runsEverySlot } from '../../engine/runs/job-settings.js';
import {
  type Check,
  MAX_EVENTS_IN_BATCH,
  MAX_PAYLOAD_IN_BATCH,
  type Rules,
} from '../../engine/runs/rules.js';
import { delayed, movedTo, skipped } from '../../engine/runs/run-steps.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { busyPolicyNamed } from '../policies/policy-kinds.js';
import { subjectOf } from '../runs/event-source.js';
import type { Submission } from '../triggers/trigger-job.js';
import { findTriggerKind } from '../triggers/trigger-kinds.js';
import type { JobConfig } from './job-config.js';
import { findWork } from './work-in-hand.js';

/** Decides where an event goes once the guards have let it through. */
export class Intake {
  readonly #engine: Engine;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  skip(
    tx: Transaction,
    job: JobConfig,
    event: TriggerEvent,
    reason: string,
    { source, sharedId, isDate, key }: Submission,
  ): Run {
    const run = this.#engine.newRun(job.name, event, key);
    if (!isDate || !sharedId || !job.fleetWide.includes(source))
      return this.#recordSkipped(tx, run, reason, undefined);
    // Only Redis knows whether another daemon was there for it.
    const missed = { ...sharedId, id: `${sharedId.id}-missed`, missedRun: sharedId.id, reason };
    return this.#engine.add(tx, { ...run, ...missed }, true);
  }

  fail(tx: Transaction, job: JobConfig, event: TriggerEvent, reason: string, key?: string): Run {
    const run = this.#engine.newRun(job.name, event, key);
    return this.#engine.history.record(tx, { ...run, state: 'failed', reason });
  }

  /**
   * Returns the run that the event has become, or joined.
   *
   * @param checks What its guards have left to Redis.
   */
  place(
    tx: Transaction,
    job: JobConfig,
    event: TriggerEvent,
    submission: Submission,
    checks: readonly Check[],
  ): Run {
    const { source, due, sharedId, isDate, origin, joins, key } = submission;
    if (joins && joins.key === key) {
      const queued = movedTo(joins, 'queued', Math.min(joins.at, joins.event.time));
      const renewed = { event, origin, failures: 0, reason: undefined };
      return this.#engine.local.add(tx, { ...queued, ...renewed }, joins);
    }
    const fresh = extended(this.#engine.newRun(job.name, event, key), { origin });
    const run = due ? delayed(fresh, due) : fresh;
    if (job.fleetWide.includes(source)) {
      const ruled = job.hasRules
        ? { ...run, rules: due ? { checks } : rulesOf(job, event, checks) }
        : run;
      const dated: Run = isDate ? { ...ruled, at: event.time, waitsFor: 'date' } : ruled;
      return this.#engine.add(tx, sharedId ? extended(dated, sharedId) : dated, true);
    }
    if (due) return this.#engine.add(tx, run, false);
    return job.debounce ? this.#gather(tx, job, run) : this.#enqueue(tx, job, run, undefined);
  }

  /** Queues it as a run of its own, whatever the job's policies. */
  placeAlone(
    tx: Transaction,
    job: JobConfig,
    event: TriggerEvent,
    { source, sharedId }: Submission,
  ): Run {
    const run = this.#engine.newRun(job.name, event);
    return job.fleetWide.includes(source)
      ? this.#engine.add(tx, { ...run, ...sharedId, rules: { checks: [] } }, true)
      : this.#engine.add(tx, run, false);
  }

  /** Has Redis clear the marks of these checks, in order with the job's events. */
  clearInFleet(tx: Transaction, job: JobConfig, path: string, checks: readonly Check[]): void {
    const run = this.#engine.newRun(job.name, {
      type: 'forgotten',
      time: wallNow(),
      payload: path,
    });
    this.#engine.add(tx, { ...run, rules: { checks, isVoid: true } }, true);
  }

  /** The batch that is being gathered for a key, or for the events that have none. */
  batchOf(job: string, key: string | undefined): Run | undefined {
    const { runs } = this.#engine;
    if (key !== undefined) return runs.get(runs.keys.get(job, key).gathering ?? '');
    for (const run of this.#batches(job)) if (run.key === undefined) return run;
    return undefined;
  }

  gatheringKeys(job: string): (string | undefined)[] {
    return Array.from(this.#batches(job), ({ key }) => key);
  }

  /** Ends the gathering of a batch. */
  release(tx: Transaction, job: JobConfig, key: string | undefined): void {
    const batch = this.batchOf(job.name, key);
    if (batch) this.#enqueue(tx, job, batch, batch);
  }

  *#batches(job: string): Generator<Run> {
    const { runs } = this.#engine;
    for (const { id } of runs.firstPositions(job, 'gathering', Infinity)) yield runs.get(id) as Run;
  }

  #gather(tx: Transaction, job: JobConfig, run: Run): Run {
    const batch = this.batchOf(job.name, run.key);
    const fits = batch && canMerge(batch, run);
    if (batch && !fits) this.#enqueue(tx, job, batch, batch);
    const gathered = fits
      ? this.#merge(tx, batch, run)
      : this.#engine.runs.put(tx, { ...run, state: 'gathering' });
    return gathered.events < MAX_EVENTS_IN_BATCH
      ? gathered
      : this.#enqueue(tx, job, gathered, gathered);
  }

  /** @param stored The run's record, if it has one already. */
  #enqueue(tx: Transaction, job: JobConfig, run: Run, stored: Run | undefined): Run {
    const add = () =>
      this.#engine.local.add(tx, { ...run, state: 'queued', at: wallNow() }, stored);
    const policy = policyFor(job, run.event);
    const work = policy !== 'queue' && findWork(this.#engine, job, run.key);
    if (!work) return add();

    const decision = busyPolicyNamed(policy).decide(work);
    const explain = (reason: string) => `${reason} (onBusy: ${policy})`;
    if (decision.kind === 'queue') return add();
    if (decision.kind === 'skip')
      return this.#recordSkipped(tx, run, explain(decision.reason), stored);
    if (decision.cancelBecause) this.#cancel(tx, work.oldest(), explain(decision.cancelBecause));
    const last = work.last();
    if (!last || !canMerge(last, run)) return add();
    const merged = this.#merge(tx, last, run);
    if (stored) this.#recordSkipped(tx, run, explain(`its events joined run ${last.id}`), stored);
    return merged;
  }

  #cancel(tx: Transaction, run: Run | undefined, reason: string): void {
    const { executor, history } = this.#engine;
    if (run?.state === 'running')
      tx.afterCommit(() => executor.abort(run.id, { state: 'cancelled', reason }));
    else if (run) history.record(tx, { ...movedTo(run, 'cancelled', wallNow()), reason }, run);
  }

  #recordSkipped(tx: Transaction, run: Run, reason: string, stored: Run | undefined): Run {
    return this.#engine.history.record(tx, skipped(run, reason, wallNow()), stored);
  }

  #merge(tx: Transaction, batch: Run, added: Run): Run {
    const payloadLength = payloadLengthOf(batch) + payloadLengthOf(added) || undefined;
    const origin = batch.origin ?? added.origin;
    const { runs } = this.#engine;
    return runs.merge(tx, { ...batch, origin, payloadLength }, runs.eventsOf(added), subjectOf);
  }
}

export function rulesOf(job: JobConfig, event: TriggerEvent, checks: readonly Check[]): Rules {
  const policy = policyFor(job, event);
  return { checks, debounce: job.debounce, onBusy: policy === 'queue' ? undefined : policy };
}

function policyFor(job: JobConfig, { type }: TriggerEvent): string {
  const mayLapse = findTriggerKind(type)?.schedule && !runsEverySlot(job, type);
  return job.onBusy ?? (mayLapse ? 'skip' : 'queue');
}

function payloadLengthOf({ payloadLength, event }: Run): number {
  return payloadLength ?? event.payload?.length ?? 0;
}

/** Files that came under two definitions of the job may be meant for two actions. */
function canMerge(batch: Run, added: Run): boolean {
  return (
    batch.events + added.events <= MAX_EVENTS_IN_BATCH &&
    payloadLengthOf(batch) + payloadLengthOf(added) <= MAX_PAYLOAD_IN_BATCH &&
    batch.key === added.key &&
    (batch.origin ?? added.origin) === (added.origin ?? batch.origin)
  );
}
