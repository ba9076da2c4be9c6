import { wallNow } from '../../base/clock.js';
import { extended } from '../../base/extended.js';
import type { LocalQueue } from '../../engine/local/local-queue.js';
import type { Executor } from '../../engine/runs/executor.js';
import type { History } from '../../engine/runs/history.js';
import {
  isMissedDate,
  MISSED_DATE_SUFFIX,
  newRun,
  type Run,
  type TriggerEvent,
} from '../../engine/runs/run.js';
import type { RunTable } from '../../engine/runs/run-table.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { busyPolicyNamed } from '../policies/policy-kinds.js';
import type { Submission } from '../triggers/trigger-job.js';
import { findTriggerKind } from '../triggers/trigger-kinds.js';
import type { JobConfig } from './job-config.js';

const MAX_EVENTS_IN_BATCH = 10_000;
/** Characters. A batch is in memory whole while it runs. */
const MAX_PAYLOAD_IN_BATCH = 64 * 2 ** 20;

export interface IntakeParts {
  readonly runs: RunTable;
  readonly history: History;
  readonly executor: Executor;
  readonly queue: LocalQueue;
}

/** Decides where an event goes once the guards have let it through. */
export class Intake {
  readonly #runs: RunTable;
  readonly #history: History;
  readonly #executor: Executor;
  readonly #queue: LocalQueue;

  constructor({ runs, history, executor, queue }: IntakeParts) {
    this.#runs = runs;
    this.#history = history;
    this.#executor = executor;
    this.#queue = queue;
  }

  skip(
    tx: Transaction,
    job: JobConfig,
    event: TriggerEvent,
    reason: string,
    { source, id }: Submission,
  ): Run {
    const run = newRun(job.name, event, wallNow());
    const missed: Run = { ...run, id: `${id}${MISSED_DATE_SUFFIX}`, state: 'forwarding', reason };
    // Only Redis knows whether another daemon was there for it.
    if (isMissedDate(missed) && job.fleetWide.includes(source)) return this.#queue.add(tx, missed);
    return this.#recordSkipped(tx, run, reason, undefined);
  }

  /** Returns the run that the event has become, or joined. */
  place(tx: Transaction, job: JobConfig, event: TriggerEvent, submission: Submission): Run {
    const { source, due, id, origin, joins } = submission;
    if (joins) {
      const at = Math.min(joins.at, joins.event.time);
      const renewed = { event, origin, failures: 0, reason: undefined };
      return this.#queue.add(tx, { ...joins, ...renewed, state: 'queued', at }, joins);
    }
    const run = extended(newRun(job.name, event, wallNow()), { origin });
    if (job.fleetWide.includes(source))
      return (
        (id && this.#runs.get(id)) ||
        this.#queue.add(tx, { ...run, id: id ?? run.id, state: 'forwarding', at: due ?? run.at })
      );
    if (due !== undefined) return this.#queue.add(tx, { ...run, state: 'delayed', at: due });
    return job.debounce ? this.#gather(tx, job, run) : this.#enqueue(tx, job, run, undefined);
  }

  /** Ends the gathering of a batch. */
  release(tx: Transaction, job: JobConfig): void {
    const batch = this.#runs.first(job.name, 'gathering');
    if (batch) this.#enqueue(tx, job, batch, batch);
  }

  #gather(tx: Transaction, job: JobConfig, run: Run): Run {
    const batch = this.#runs.first(job.name, 'gathering');
    const fits = batch && canMerge(batch, run);
    if (batch && !fits) this.#enqueue(tx, job, batch, batch);
    const gathered = fits
      ? this.#merge(tx, batch, run)
      : this.#runs.put(tx, { ...run, state: 'gathering' });
    return gathered.events < MAX_EVENTS_IN_BATCH
      ? gathered
      : this.#enqueue(tx, job, gathered, gathered);
  }

  /** @param stored The run's record, if it has one already. */
  #enqueue(tx: Transaction, job: JobConfig, run: Run, stored: Run | undefined): Run {
    const { counts, paused } = this.#runs.job(job.name);
    const [running, queued] = [this.#executor.runningOf(job.name), counts.queued ?? 0];
    const add = () => this.#queue.add(tx, { ...run, state: 'queued', at: wallNow() }, stored);
    if (running + queued < job.concurrency) return add();

    const policy = job.onBusy ?? (findTriggerKind(run.event.type)?.schedule ? 'skip' : 'queue');
    const decision = busyPolicyNamed(policy).decide({ running, queued, paused });
    const explain = (reason: string) => `${reason} (onBusy: ${policy})`;
    if (decision.kind === 'queue') return add();
    if (decision.kind === 'skip')
      return this.#recordSkipped(tx, run, explain(decision.reason), stored);
    if (decision.cancelBecause) this.#cancelOldest(tx, job, explain(decision.cancelBecause));
    const [last] = this.#runs.list(job.name, 'queued', 1, true);
    if (!last || !canMerge(last, run)) return add();
    const merged = this.#merge(tx, last, run);
    if (stored) this.#recordSkipped(tx, run, explain(`its events joined run ${last.id}`), stored);
    return merged;
  }

  #cancelOldest(tx: Transaction, job: JobConfig, reason: string): void {
    const oldest = this.#runs.first(job.name, 'running');
    if (oldest)
      tx.afterCommit(() => this.#executor.abort(oldest.id, { state: 'cancelled', reason }));
  }

  #recordSkipped(tx: Transaction, run: Run, reason: string, stored: Run | undefined): Run {
    return this.#history.record(tx, { ...run, state: 'skipped', at: wallNow(), reason }, stored);
  }

  #merge(tx: Transaction, batch: Run, added: Run): Run {
    const payloadLength = payloadLengthOf(batch) + payloadLengthOf(added) || undefined;
    const origin = batch.origin ?? added.origin;
    return this.#runs.merge(tx, { ...batch, origin, payloadLength }, this.#runs.eventsOf(added));
  }
}

function payloadLengthOf({ payloadLength, event }: Run): number {
  return payloadLength ?? event.payload?.length ?? 0;
}

/** Files that came under two definitions of the job may be meant for two actions. */
function canMerge(batch: Run, added: Run): boolean {
  return (
    batch.events + added.events <= MAX_EVENTS_IN_BATCH &&
    payloadLengthOf(batch) + payloadLengthOf(added) <= MAX_PAYLOAD_IN_BATCH &&
    (batch.origin ?? added.origin) === (added.origin ?? batch.origin)
  );
}
