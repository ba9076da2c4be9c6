import { Serial } from '../../base/serial.js';
import type { Engine } from '../../engine/engine.js';
import { type RunState, WAITING_STATES } from '../../engine/runs/run.js';
import { latestFirst } from '../../engine/runs/run-order.js';
import type { QueueSummary } from '../../engine/runs/run-queue.js';
import type { JobStatus } from '../protocol/report-types.js';
import type { ServedJobs } from './served-jobs.js';

/** The status of each job, from both queues and from its triggers. */
export class Reports {
  readonly #engine: Engine;
  readonly #jobs: ServedJobs;
  readonly #statusReadings = new Serial();
  #nextStatuses: Promise<JobStatus[]> | undefined;

  constructor(engine: Engine, jobs: ServedJobs) {
    this.#engine = engine;
    this.#jobs = jobs;
  }

  /** The jobs that are served, then those that no longer are and have runs stored. */
  jobNames(): string[] {
    return [...new Set([...this.#jobs.names(), ...this.#engine.runs.jobNames()])];
  }

  /** All who ask while the statuses are being read share the next reading. */
  jobStatuses(): Promise<JobStatus[]> {
    this.#nextStatuses ??= this.#statusReadings.run(async () => {
      this.#nextStatuses = undefined;
      return (await this.#readStatuses(this.jobNames())).filter(
        ({ removed, queued, delayed, running }) => !removed || queued + delayed + running > 0,
      );
    });
    return this.#nextStatuses;
  }

  async jobStatus(name: string): Promise<JobStatus> {
    const [status] = await this.#statusReadings.run(() => this.#readStatuses([name]));
    return status as JobStatus;
  }

  /** For each job, a text that changes when its status does, other than by a run on this machine. */
  glance(): Promise<Map<string, string>> {
    return this.#statusReadings.run(async () => {
      const [, ...shared] = this.#engine.queues;
      const names = this.#jobs.names();
      const elsewhere = await Promise.all(shared.map((queue) => queue.summaries(names)));
      const factsOf = (name: string, i: number) => {
        const job = this.#jobs.find(name);
        const { overdue, files } = job?.status() ?? {};
        const { paused } = this.#engine.runs.job(name);
        return [job?.nextTime, paused, overdue, files, elsewhere.map((summaries) => summaries[i])];
      };
      return new Map(names.map((name, i) => [name, JSON.stringify(factsOf(name, i))]));
    });
  }

  async #readStatuses(names: readonly string[]): Promise<JobStatus[]> {
    const refreshed = this.#jobs.refresh?.();
    const byQueue: QueueSummary[][] = [];
    // In this order, a run on its way to Redis may be counted twice, and is never missed.
    for (const queue of this.#engine.queues) byQueue.push(await queue.summaries(names));
    await refreshed;
    return names.map((name, i) =>
      this.#statusOf(
        name,
        byQueue.flatMap((summaries) => summaries[i] ?? []),
      ),
    );
  }

  #statusOf(name: string, summaries: readonly QueueSummary[]): JobStatus {
    const { totals, duration, lastFailure } = this.#engine.runs.job(name);
    const job = this.#jobs.find(name);
    const count = (...states: RunState[]) =>
      summaries
        .flatMap(({ counts }) => states.map((state) => counts[state] ?? 0))
        .reduce((a, b) => a + b, 0);
    const [last] = summaries.flatMap((each) => each.last ?? []).sort((a, b) => b.at - a.at);
    const next = Math.min(
      job?.nextTime ?? Infinity,
      ...summaries.flatMap((each) => each.next ?? []),
    );
    // For a job that is paused fleet-wide, Redis knows first.
    const { isPaused = false } = summaries.findLast((each) => each.isPaused !== undefined) ?? {};
    const parked = summaries.reduce((sum, each) => sum + (each.parked ?? 0), 0);
    const isWaiting = job && !isPaused && count('queued') > parked;
    const lastSuccessAt = this.#engine.runs.succeededAt(name);
    const failures = [lastFailure, ...summaries.map((each) => each.lastFailure)];
    const [failure] = failures.flatMap((each) => each ?? []).sort(latestFirst);
    const succeededAt = Math.max(
      lastSuccessAt ?? 0,
      ...summaries.map((each) => each.succeededAt ?? 0),
    );
    return {
      name,
      triggers: [],
      triggersInWords: [],
      paused: isPaused,
      removed: !job,
      queued: count(...WAITING_STATES) - count('delayed'),
      delayed: count('delayed'),
      running: count('running'),
      waitingFor: isWaiting ? this.#engine.executor.obstacleFor(job.settings) : undefined,
      totals: { succeeded: 0, failed: 0, skipped: 0, cancelled: 0, ...totals },
      duration:
        duration.runs > 0 ? { mean: duration.sum / duration.runs, max: duration.max } : undefined,
      // A durable handler's successes need not be kept.
      last: job?.settings.methods && last && last.at < succeededAt ? undefined : last,
      lastSuccessAt,
      failing: failure && failure.at > succeededAt ? failure.id : undefined,
      next: next < Infinity ? next : undefined,
      methods: job?.settings.methods,
      parked: parked > 0 ? parked : undefined,
      ...job?.status(),
    };
  }
}
