import { LoopdError } from '../../base/errors.js';
import type { JobSettings } from './job-settings.js';
import type { ListedRun, RunQuery } from './listing.js';
import type { Run, RunEvent, RunState } from './run.js';
import type { RunGate } from './run-gate.js';
import type { RunPosition } from './run-order.js';

/** One job's part of a queue, for `status`. */
export interface QueueSummary {
  readonly counts: Partial<Record<RunState, number>>;
  /** How many of those that are queued wait for code that has their method. */
  readonly parked?: number | undefined;
  readonly isPaused?: boolean | undefined;
  /** When a delayed run or a slot is next due. */
  readonly next?: number | undefined;
  /** The run that ended last, without its payload. */
  readonly last?: Run | undefined;
  readonly lastFailure?: RunPosition | undefined;
  /** Of a queue that knows of successes on other machines. */
  readonly succeededAt?: number | undefined;
}

/** Keeps runs until they have been run, and for a while after. */
export interface RunQueue {
  /** Starts handing the job's runs to the executor, or carries on under its new config. */
  serve(job: JobSettings, gate: RunGate): void;
  /** Stops handing them over. They stay where they are. */
  retire(job: string): void;
  find(id: string): Promise<Run | undefined>;
  /** The first events of a batch. There may be fewer than `most`, if they are large. */
  eventsOf(run: Run, most: number): Promise<RunEvent[]>;
  /**
   * The latest `limit` runs in the states, bounded in bytes as a `Listing` is. Of those that are
   * delayed, only the `limit` that are due soonest are looked at.
   */
  list(query: RunQuery): Promise<ListedRun[]>;
  /** One for each job. */
  summaries(jobs: readonly string[]): Promise<QueueSummary[]>;
  /** A run that is running is only told to end, and is returned as it still is. */
  cancel(run: Run): Promise<Run>;
  /** Queues a run that has ended, with its attempts renewed, or one that is delayed. */
  retry(run: Run): Promise<Run>;
  setPaused(job: string, paused: boolean): Promise<void>;
  /** Hands over no more runs, and resolves when the outcomes of those handed over are recorded. */
  drain(): Promise<void>;
}

export function withoutPayload(run: Run): Run {
  return { ...run, event: { ...run.event, payload: undefined } };
}

export function noSuchRun(id: string): LoopdError {
  return new LoopdError('NOT_FOUND', `There is no run ${id}. "loopd history" lists them`);
}

export function wrongState({ id, state, host }: Run, verb: string): LoopdError {
  const where = state === 'running' && host ? ` on ${host}` : '';
  return new LoopdError('WRONG_STATE', `Cannot ${verb} run ${id}: it is ${state}${where}`);
}
