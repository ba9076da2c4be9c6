import { Serial } from '../../base/serial.js';
import type { OverdueAlarms } from '../../daemon/alerts/overdue-alarms.js';
import type { Job } from '../../daemon/jobs/job.js';
import type { JobConfig } from '../../daemon/jobs/job-config.js';
import type { JobSet } from '../../daemon/jobs/job-set.js';
import { describeTrigger, triggerInWords } from '../../daemon/triggers/trigger-kinds.js';
import type { Engine } from '../../engine/engine.js';
import { type RunState, WAITING_STATES } from '../../engine/runs/run.js';
import { latestFirst } from '../../engine/runs/run-order.js';
import type { QueueSummary } from '../../engine/runs/run-queue.js';
import type { JobStatus } from '../protocol/report-types.js';

/** The status of each job, from both queues and from its triggers. */
export class Reports {
  readonly #engine: Engine;
  readonly #jobs: JobSet;
  readonly #alarms: OverdueAlarms;
  readonly #folder: string;
  readonly #words = new WeakMap<JobConfig, string[]>();
  readonly #statusReadings = new Serial();
  #nextStatuses: Promise<JobStatus[]> | undefined;

  /** @param folder That of the config. */
  constructor(engine: Engine, jobs: JobSet, alarms: OverdueAlarms, folder: string) {
    this.#folder = folder;
    this.#engine = engine;
    this.#jobs = jobs;
    this.#alarms = alarms;
  }

  /** The config's jobs, then those that have left it and have runs stored. */
  jobNames(): string[] {
    return [
      ...new Set([
        ...this.#jobs.all.map(({ config }) => config.name),
        ...this.#engine.runs.jobNames(),
      ]),
    ];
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
      const jobs = this.#jobs.all;
      const [, ...shared] = this.#engine.queues;
      const names = jobs.map(({ name }) => name);
      const elsewhere = await Promise.all(shared.map((queue) => queue.summaries(names)));
      const factsOf = ({ name, nextTime, parts }: Job, i: number) => [
        nextTime,
        this.#engine.runs.job(name).paused,
        this.#alarms.isOverdue(name),
        parts.all.map((part) => part.status()),
        elsewhere.map((summaries) => summaries[i]),
      ];
      return new Map(jobs.map((job, i) => [job.name, JSON.stringify(factsOf(job, i))]));
    });
  }

  async #readStatuses(names: readonly string[]): Promise<JobStatus[]> {
    const refreshed = this.#alarms.refresh();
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

  #inWords(job: JobConfig): string[] {
    const words =
      this.#words.get(job) ?? job.triggers.map((each) => triggerInWords(each, this.#folder));
    this.#words.set(job, words);
    return words;
  }

  #statusOf(name: string, summaries: readonly QueueSummary[]): JobStatus {
    const { totals, duration } = this.#engine.runs.job(name);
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
    const isWaiting = job && !isPaused && count('queued') > 0;
    const lastSuccessAt = this.#engine.runs.succeededAt(name);
    const [failure] = summaries.flatMap((each) => each.lastFailure ?? []).sort(latestFirst);
    const succeededAt = Math.max(
      lastSuccessAt ?? 0,
      ...summaries.map((each) => each.succeededAt ?? 0),
    );
    return {
      name,
      triggers: job?.config.triggers.map(describeTrigger) ?? [],
      triggersInWords: job ? this.#inWords(job.config) : [],
      paused: isPaused,
      removed: !job,
      queued: count(...WAITING_STATES) - count('delayed'),
      delayed: count('delayed'),
      running: count('running'),
      waitingFor: isWaiting ? this.#engine.executor.obstacleFor(job.config) : undefined,
      totals: { succeeded: 0, failed: 0, skipped: 0, cancelled: 0, ...totals },
      duration:
        duration.runs > 0 ? { mean: duration.sum / duration.runs, max: duration.max } : undefined,
      last,
      lastSuccessAt,
      failing: failure && failure.at > succeededAt ? failure.id : undefined,
      overdue: this.#alarms.isOverdue(name),
      next: next < Infinity ? next : undefined,
      ...Object.assign({}, ...(job?.parts.all.map((part) => part.status()) ?? [])),
    };
  }
}
