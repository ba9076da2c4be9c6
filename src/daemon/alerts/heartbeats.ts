import { createHash } from 'node:crypto';
import type { Run } from '../../control/protocol/trigger-event.js';
import type { Executor } from '../../engine/runs/executor.js';
import type { History } from '../../engine/runs/history.js';
import { loadSenders } from '../actions/request/load-senders.js';
import type { JobConfig } from '../jobs/job-config.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { heartbeatUrls } from '../settings/heartbeat.js';
import type { ProxyConfig } from '../settings/proxy.js';
import { Monitor, type Ping } from './monitor.js';

export interface HeartbeatParts {
  readonly executor: Executor;
  readonly history: History;
  readonly log: DaemonLog;
}

/** Tells each job's `heartbeat` when a run starts, and how it ends. No run waits for that. */
export class Heartbeats {
  readonly #log: DaemonLog;
  /** By the first URL of their heartbeat. */
  readonly #monitors = new Map<string, Monitor>();
  #jobs = new Map<string, JobConfig>();
  #proxy: ProxyConfig | undefined;

  constructor({ executor, history, log }: HeartbeatParts) {
    this.#log = log;
    executor.started.connect((run) => {
      // To a monitor, a run and its retries are one. The end of the run before it may be in the
      // same commit, and goes first.
      if (run.failures === 0) queueMicrotask(() => this.#ping(run, 'start'));
    });
    history.ended.connect((run) => {
      // A command that has found nothing to do has started, and its monitor waits for an end.
      const hadNoWork = run.state === 'skipped' && run.exitCode !== undefined;
      if (run.state === 'succeeded' || hadNoWork) this.#ping(run, 'success');
      else if (run.state === 'failed') this.#ping(run, 'failure');
    });
  }

  configure(jobs: readonly JobConfig[], proxy: ProxyConfig | undefined): void {
    this.#proxy = proxy;
    this.#jobs = new Map(jobs.flatMap((job) => (job.heartbeat ? [[job.name, job]] : [])));
    // By the first ping, an upgrade may have replaced the file. That ping reports a failure to load.
    if (this.#jobs.size > 0) loadSenders(proxy).catch(() => {});
  }

  async close(): Promise<void> {
    this.#jobs.clear();
    await Promise.all(Array.from(this.#monitors.values(), (monitor) => monitor.close()));
  }

  #ping(run: Run, kind: Ping['kind']): void {
    const { heartbeat, concurrency = 1 } = this.#jobs.get(run.job) ?? {};
    if (heartbeat === undefined) return;
    const isOneUrl = typeof heartbeat === 'string';
    const url = isOneUrl ? healthchecksUrl(heartbeat, run, kind, concurrency) : heartbeat[kind];
    if (url === undefined) return;
    const [first = ''] = heartbeatUrls(heartbeat);
    const monitor = this.#monitors.get(first) ?? new Monitor(this.#log, () => this.#proxy);
    this.#monitors.set(first, monitor);
    const method = isOneUrl ? 'POST' : heartbeat.method;
    monitor.send({ job: run.job, kind, url: new URL(url), method });
  }
}

function healthchecksUrl(base: string, run: Run, kind: Ping['kind'], concurrency: number): URL {
  const url = new URL(base);
  if (kind !== 'success')
    url.pathname = `${url.pathname.replace(/\/+$/, '')}/${kind === 'start' ? kind : failureOf(run)}`;
  // By `rid`, the monitor pairs the starts and ends of runs that overlap.
  if (concurrency > 1 && !url.searchParams.has('rid'))
    url.search += `${url.search ? '&' : ''}rid=${uuidOf(run)}`;
  return url;
}

/** A command that has timed out may still exit with 0, which a monitor would take for a success. */
function failureOf({ exitCode = 0 }: Run): string {
  return exitCode >= 1 && exitCode <= 255 ? `${exitCode}` : 'fail';
}

/** It is the same on every machine of a fleet. */
function uuidOf({ id }: Run): string {
  const hex = createHash('sha256').update(id).digest('hex');
  return hex.replace(/^(.{8})(.{4})(.{3})(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5');
}
