import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Reports } from '../../control/reports/reports.js';
import type { History } from '../../engine/runs/history.js';
import { durationOf, ENDED_STATES } from '../../engine/runs/run.js';
import type { ListenAddress } from '../settings/kind.js';

const LAG_SAMPLE_MS = 100;
const MAX_CONNECTIONS = 64;
/** Of one connection. A scraper sends a request, and reads the answer before it sends another. */
const MAX_UNANSWERED = 16;

/** Prometheus has a `job` label of its own, and renames ours to `exported_job`. */
const JOB = ['job', 'loopd_job'] as const;
const labelsOf = (job: string) => ({ job, loopd_job: job });

/** Serves Prometheus metrics, and resolves with the function that stops it. */
export async function serveMetrics(
  { host, port }: ListenAddress,
  history: History,
  reports: Reports,
): Promise<() => void> {
  const registry = new Registry();
  const named = <Label extends string>(name: string, help: string, ...labelNames: Label[]) => ({
    name: `loopd_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const runs = new Counter(
    named('runs_total', 'Runs that have ended, by result.', ...JOB, 'result'),
  );
  const buckets = [0.01, 0.1, 0.5, 1, 5, 15, 60, 300, 1800, 7200];
  const durations = new Histogram({
    ...named('run_duration_seconds', 'How long runs took.', ...JOB),
    buckets,
  });
  const depth = new Gauge(
    named('queue_depth', 'Runs that are queued, delayed or running.', ...JOB, 'state'),
  );
  const lastSuccess = new Gauge(
    named('last_success_timestamp_seconds', 'When the job last succeeded.', ...JOB),
  );
  const overdue = new Gauge(
    named('overdue', 'Whether the job has gone without a success for its expectEvery.', ...JOB),
  );
  const lag = new Gauge(
    named('event_loop_lag_seconds', 'Delay of the event loop since the last scrape.', 'stat'),
  );
  const delays = monitorEventLoopDelay({ resolution: LAG_SAMPLE_MS });

  async function collect(): Promise<string> {
    const jobs = await reports.jobStatuses();
    for (const gauge of [depth, lastSuccess, overdue]) gauge.reset();
    for (const job of jobs) {
      const labels = labelsOf(job.name);
      for (const state of ['queued', 'delayed', 'running'] as const)
        depth.set({ ...labels, state }, job[state]);
      for (const result of ENDED_STATES) runs.inc({ ...labels, result }, 0);
      if (job.lastSuccessAt !== undefined) lastSuccess.set(labels, job.lastSuccessAt / 1000);
      if (job.overdue !== undefined) overdue.set(labels, Number(job.overdue));
    }
    for (const [stat, ns] of Object.entries({
      mean: delays.mean,
      p99: delays.percentile(99),
      max: delays.max,
    })) {
      lag.set({ stat }, Math.max((ns || 0) / 1e9 - LAG_SAMPLE_MS / 1000, 0));
    }
    delays.reset();
    return registry.metrics();
  }

  const server = createServer((request, response) => {
    if (request.socket.destroyed) return;
    if (request.url?.split('?')[0] !== '/metrics')
      response.writeHead(404).end('The metrics are at /metrics\n');
    else
      collect().then(
        (body) => response.writeHead(200, { 'content-type': registry.contentType }).end(body),
        () => response.writeHead(500).end(),
      );
  });
  limitClients(server);
  await once(server.listen(port, host), 'listening');
  server.on('error', () => {}); // Out of descriptors: the client sees it, and we carry on.
  delays.enable();
  const subscription = history.ended.connect((run) => {
    const ms = durationOf(run);
    runs.inc({ ...labelsOf(run.job), result: run.state });
    if (ms !== undefined) durations.observe(labelsOf(run.job), ms / 1000);
  });
  return () => {
    subscription.close();
    delays.disable();
    server.close().closeAllConnections();
  };
}

/** Keeps clients that sit idle, or that ask and never read, from shutting out a scraper. */
function limitClients(server: Server): void {
  /** Each connection's unanswered requests. The one that has been quiet longest comes first. */
  const unanswered = new Map<Socket, number>();
  server.on('connection', (socket) => {
    const [quietest] = unanswered.keys();
    if (quietest && unanswered.size >= MAX_CONNECTIONS) unanswered.delete(quietest.destroy());
    unanswered.set(socket, 0);
    socket.on('close', () => unanswered.delete(socket));
  });
  server.prependListener('request', ({ socket }, response) => {
    const count = (change: number) => {
      const now = (unanswered.get(socket) ?? 0) + change;
      unanswered.delete(socket);
      if (now > MAX_UNANSWERED) socket.destroy();
      if (!socket.destroyed) unanswered.set(socket, now);
    };
    count(1);
    response.on('finish', () => count(-1));
  });
}
