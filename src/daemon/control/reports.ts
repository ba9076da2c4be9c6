import { describeTrigger } from '../config/describe-trigger.js';
import type { Core } from '../core.js';
import type { JobSet } from '../job-set.js';
import { noSuchRun, type RunQueue } from '../queue/run-queue.js';
import { ENDED_STATES, RUN_STATES, type Run, type RunState, WAITING_STATES } from '../run.js';
import type { JobStatus } from './protocol.js';

/** What the queues hold, taken together. */
export class Reports {
  readonly #core: Core;
  readonly #jobs: JobSet;
  readonly #queues: readonly RunQueue[];

  constructor(core: Core, jobs: JobSet, queues: readonly RunQueue[]) {
    this.#core = core;
    this.#jobs = jobs;
    this.#queues = queues;
  }

  /** The config's jobs, then those that have left it and have runs stored. */
  jobNames(): string[] {
    return [
      ...new Set([
        ...this.#jobs.all.map(({ config }) => config.name),
        ...this.#core.runs.jobNames(),
      ]),
    ];
  }

  async locate(id: string): Promise<[RunQueue, Run]> {
    // The local queue comes first, as a run on its way to Redis leaves it only once it is there.
    for (const queue of this.#queues) {
      const run = await queue.find(id);
      if (run) return [queue, run];
    }
    throw noSuchRun(id);
  }

  async history(
    jobs: readonly string[],
    states: readonly RunState[] = RUN_STATES,
    limit = 20,
  ): Promise<Run[]> {
    const lists = await Promise.all(
      jobs.flatMap((job) => this.#queues.map((queue) => queue.list(job, states, limit))),
    );
    // A delayed run's time is in the future, where it would crowd out what has happened.
    const when = ({ state, at, startedAt, event }: Run) =>
      state === 'delayed' ? (startedAt ?? event.time) : at;
    const runs = new Map(lists.flat().map((run) => [run.id, run]));
    return [...runs.values()]
      .sort((a, b) => when(b) - when(a) || (a.id < b.id ? 1 : -1))
      .slice(0, limit);
  }

  async jobStatuses(): Promise<JobStatus[]> {
    const statuses = await Promise.all(this.jobNames().map((name) => this.#statusOf(name)));
    return statuses.filter(
      ({ removed, queued, delayed, running }) => !removed || queued + delayed + running > 0,
    );
  }

  async #statusOf(name: string): Promise<JobStatus> {
    const { paused, totals, duration } = this.#core.runs.job(name);
    const config = this.#jobs.find(name)?.config;
    const counts = await Promise.all(this.#queues.map((queue) => queue.counts(name)));
    const count = (...states: RunState[]) =>
      counts.flatMap((each) => states.map((state) => each[state] ?? 0)).reduce((a, b) => a + b, 0);
    const [last] = await this.history([name], ENDED_STATES, 1);
    const soonest = await Promise.all(
      this.#queues.map((queue) => queue.list(name, ['delayed'], 1)),
    );
    const next = Math.min(
      this.#jobs.nextTime(name) ?? Infinity,
      ...soonest.flat().map(({ at }) => at),
    );
    return {
      name,
      triggers: config?.triggers.map(describeTrigger) ?? [],
      paused,
      removed: !config,
      queued: count(...WAITING_STATES) - count('delayed'),
      delayed: count('delayed'),
      running: count('running'),
      totals: { succeeded: 0, failed: 0, skipped: 0, cancelled: 0, ...totals },
      duration:
        duration.runs > 0 ? { mean: duration.sum / duration.runs, max: duration.max } : undefined,
      last: last && { ...last, event: { ...last.event, payload: undefined } },
      next: next < Infinity ? next : undefined,
    };
  }
}
