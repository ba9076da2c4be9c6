import { Signal } from '../../index.js';
import { LoopdError } from '../../looper/errors.js';
import { timeline } from '../../looper/time/timeline.js';
import type { BusyPolicy, JobConfig } from '../config/config.js';
import type { Core } from '../core.js';
import { newRun, type Run, type TriggerEvent, WAITING_STATES } from '../run.js';
import type { LocalQueue } from './local-queue.js';

const MOST_EVENTS_IN_BATCH = 10_000;

export interface Placement {
  /** The trigger that it came from, or `post`. */
  readonly source: string;
  /** A date before which it must not run. */
  readonly due?: number | undefined;
  /** For a run that every daemon of a fleet makes, so that they all make the same one. */
  readonly id?: string | undefined;
}

/**
 * Decides where an event goes once the guards have let it through. Everything here is inside a
 * write.
 */
export class Intake {
  /** A run is waiting to go to Redis. */
  readonly outbound = new Signal();
  maxQueued: number;
  readonly #core: Core;
  readonly #queue: LocalQueue;

  constructor(core: Core, queue: LocalQueue, maxQueued: number) {
    this.#core = core;
    this.#queue = queue;
    this.maxQueued = maxQueued;
  }

  /** Throws if the job can take no more. */
  checkRoom({ name }: JobConfig): void {
    const { counts } = this.#core.runs.job(name);
    if (WAITING_STATES.reduce((sum, state) => sum + (counts[state] ?? 0), 0) < this.maxQueued)
      return;
    throw new LoopdError(
      'QUEUE_FULL',
      `The queue of ${name} has its limit of ${this.maxQueued} runs (maxQueued)`,
    );
  }

  skip(job: JobConfig, event: TriggerEvent, reason: string): Run {
    return this.#core.history.record({
      ...newRun(job.name, event, timeline.wallNow()),
      state: 'skipped',
      reason,
    });
  }

  /** Returns the run that the event has become, or joined. */
  place(job: JobConfig, event: TriggerEvent, { source, due, id }: Placement): Run {
    const { runs, database } = this.#core;
    const run = newRun(job.name, event, timeline.wallNow());
    if (job.fleetWide.includes(source)) {
      database.afterCommit(() => this.outbound.emit());
      return (
        (id && runs.get(id)) ||
        runs.put({ ...run, id: id ?? run.id, state: 'forwarding', at: due ?? run.at })
      );
    }
    if (due !== undefined) return this.#store({ ...run, state: 'delayed', at: due });
    if (!job.debounce) return this.#enqueue(job, run, undefined);
    const batch = runs.first(job.name, 'gathering');
    const gathered = batch ? runs.merge(batch, [event]) : runs.put({ ...run, state: 'gathering' });
    return gathered.events < MOST_EVENTS_IN_BATCH
      ? gathered
      : this.#enqueue(job, gathered, gathered);
  }

  /** Ends the gathering of a batch. */
  release(job: JobConfig): void {
    const batch = this.#core.runs.first(job.name, 'gathering');
    if (batch) this.#enqueue(job, batch, batch);
  }

  /** @param stored The run's record, if it has one already. */
  #enqueue(job: JobConfig, run: Run, stored: Run | undefined): Run {
    const { runs, history, executor, database } = this.#core;
    const { counts, paused } = runs.job(job.name);
    const [running, queued] = [executor.placesOf(job.name), counts.queued ?? 0];
    const policy = running + queued < job.concurrency ? 'queue' : busyPolicy(job, run.event);
    const at = timeline.wallNow();
    if (policy === 'skip') {
      const busy =
        running > 0
          ? 'an earlier run was still going'
          : `an earlier run was still waiting${paused ? ', as the job is paused' : ''}`;
      return history.record(
        { ...run, state: 'skipped', at, reason: `${busy} (onBusy: skip)` },
        stored,
      );
    }
    const [last] = policy === 'queue' ? [] : runs.list(job.name, 'queued', 1, true);
    const oldest =
      policy === 'restart' && !last && !paused ? runs.first(job.name, 'running') : undefined;
    if (oldest)
      database.afterCommit(() =>
        executor.abort(oldest.id, {
          state: 'cancelled',
          reason: 'a newer event came (onBusy: restart)',
        }),
      );
    if (!last || last.events + run.events > MOST_EVENTS_IN_BATCH)
      return this.#store({ ...run, state: 'queued', at }, stored);
    const merged = runs.merge(last, runs.eventsOf(run));
    if (stored)
      history.record(
        {
          ...run,
          state: 'skipped',
          at,
          reason: `its events joined run ${last.id} (onBusy: ${policy})`,
        },
        stored,
      );
    return merged;
  }

  #store(run: Run, before?: Run): Run {
    this.#core.runs.put(run, before);
    this.#queue.advance(run.job);
    return run;
  }
}

function busyPolicy({ onBusy }: JobConfig, { type }: TriggerEvent): BusyPolicy {
  return onBusy ?? (type === 'cron' || type === 'every' ? 'skip' : 'queue');
}
