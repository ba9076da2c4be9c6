import { Serial } from '../../base/serial.js';
import type { HandoverTable } from '../../engine/local/handover-table.js';
import type { Executor } from '../../engine/runs/executor.js';
import { type ListedRun, Listing, type RunQuery } from '../../engine/runs/listing.js';
import { type Run, type RunState, WAITING_STATES } from '../../engine/runs/run.js';
import { latestFirst } from '../../engine/runs/run-order.js';
import { noSuchRun, type QueueSummary, type RunQueue } from '../../engine/runs/run-queue.js';
import type { RunTable } from '../../engine/runs/run-table.js';
import { shareThread } from '../../engine/time/share-thread.js';
import type { OverdueAlarms } from '../alerts/overdue-alarms.js';
import type { Job } from '../jobs/job.js';
import type { JobSet } from '../jobs/job-set.js';
import { describeTrigger } from '../triggers/trigger-kinds.js';
import type { JobStatus } from './job-status.js';

export interface ReportParts {
  readonly runs: RunTable;
  readonly jobs: JobSet;
  readonly queues: readonly [local: RunQueue, ...shared: RunQueue[]];
  /** With `queue.redis`. */
  readonly handovers: HandoverTable | undefined;
  readonly executor: Executor;
  readonly alarms: OverdueAlarms;
}

/** What the queues hold, taken together. */
export class Reports {
  readonly #runs: RunTable;
  readonly #jobs: JobSet;
  readonly #queues: ReportParts['queues'];
  readonly #handovers: HandoverTable | undefined;
  readonly #executor: Executor;
  readonly #alarms: OverdueAlarms;
  readonly #statusReadings = new Serial();
  #nextStatuses: Promise<JobStatus[]> | undefined;

  constructor({ runs, jobs, queues, handovers, executor, alarms }: ReportParts) {
    this.#runs = runs;
    this.#jobs = jobs;
    this.#queues = queues;
    this.#handovers = handovers;
    this.#executor = executor;
    this.#alarms = alarms;
  }

  /** The config's jobs, then those that have left it and have runs stored. */
  jobNames(): string[] {
    return [
      ...new Set([...this.#jobs.all.map(({ config }) => config.name), ...this.#runs.jobNames()]),
    ];
  }

  /** A run that is in both queues counts as it is in Redis, as in `history`. */
  async locate(id: string): Promise<[RunQueue, Run]> {
    const [local, redis] = this.#queues;
    // The local queue comes first, as a run on its way to Redis leaves it only once it is there.
    const onDisk = await local.find(id);
    if (redis && (!onDisk || this.#handovers?.mayBeInRedis(onDisk))) {
      // While Redis cannot say, the record on disk is all that is known.
      const shared = await redis
        .find(id)
        .catch((error) => (onDisk ? undefined : Promise.reject(error)));
      if (shared) return [redis, shared];
    }
    if (!onDisk) throw noSuchRun(id);
    return [local, onDisk];
  }

  async history(query: RunQuery): Promise<ListedRun[]> {
    const listing = new Listing(query.limit);
    for (const queue of this.#queues) {
      for (const run of await queue.list(query)) {
        listing.add(run);
        await shareThread();
      }
    }
    return listing.runs();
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
      const [, ...shared] = this.#queues;
      const names = jobs.map(({ name }) => name);
      const elsewhere = await Promise.all(shared.map((queue) => queue.summaries(names)));
      const factsOf = ({ name, nextTime, parts }: Job, i: number) => [
        nextTime,
        this.#runs.job(name).paused,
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
    for (const queue of this.#queues) byQueue.push(await queue.summaries(names));
    await refreshed;
    return names.map((name, i) =>
      this.#statusOf(
        name,
        byQueue.flatMap((summaries) => summaries[i] ?? []),
      ),
    );
  }

  #statusOf(name: string, summaries: readonly QueueSummary[]): JobStatus {
    const { totals, duration } = this.#runs.job(name);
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
    const lastSuccessAt = this.#runs.succeededAt(name);
    const [failure] = summaries.flatMap((each) => each.lastFailure ?? []).sort(latestFirst);
    const succeededAt = Math.max(
      lastSuccessAt ?? 0,
      ...summaries.map((each) => each.succeededAt ?? 0),
    );
    return {
      name,
      triggers: job?.config.triggers.map(describeTrigger) ?? [],
      paused: isPaused,
      removed: !job,
      queued: count(...WAITING_STATES) - count('delayed'),
      delayed: count('delayed'),
      running: count('running'),
      waitingFor: isWaiting ? this.#executor.obstacleFor(job.config) : undefined,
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
