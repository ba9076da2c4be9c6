import { codeOf } from '../../base/errors.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import type { Client, DaemonStatus, JobDetails, JobStatus } from '../../daemon/index.js';
import { causesOf } from '../../daemon/runs/run-words.js';
import { TROUBLE_LABELS, type Trouble } from '../api.js';
import { masked } from './secrets.js';

const LONGEST_CAUSE = 200;
const WORST_FIRST = Object.keys(TROUBLE_LABELS);

export function troublesOf(status: DaemonStatus): Trouble[] {
  const { reloadError, jobs } = status;
  const troubles = [...troublesOfFleet(status), ...jobs.flatMap(troublesOfJob)];
  if (reloadError)
    troubles.push({ kind: 'reload', text: `The old config keeps running.\n${reloadError}` });
  return troubles.sort((a, b) => WORST_FIRST.indexOf(a.kind) - WORST_FIRST.indexOf(b.kind));
}

/** While Redis is away, every daemon seems silent. */
export function troublesOfFleet(status: DaemonStatus): Trouble[] {
  const others = status.redis === 'connected' ? (status.fleet ?? []) : [];
  const silent = others
    .filter(({ silent, self }) => silent && !self)
    .map(
      ({ host, pid }): Trouble => ({
        kind: 'daemon',
        text: `Process ${pid} on ${host} has stopped reporting to Redis. It has died, or is cut off`,
      }),
    );
  return [...troublesOfRedis(status), ...silent];
}

export function troublesOfRedis({
  redis,
  redisProblem,
}: Pick<JobDetails, 'redis' | 'redisProblem'>): Trouble[] {
  const away = '. New runs for it wait on this machine, and those that it holds cannot be listed';
  return redisProblem
    ? [{ kind: 'redis', text: `${redisProblem}${redis === 'away' ? away : ''}` }]
    : [];
}

/** A job that is failing gets its text from `withCause`. */
export function troublesOfJob(status: JobStatus): Trouble[] {
  const { name: job, failing, overdue, paused, removed, queued, files } = status;
  const troubles: Trouble[] = [];
  if (failing) troubles.push({ kind: 'failing', job, run: failing, text: '' });
  if (overdue)
    troubles.push({
      kind: 'overdue',
      job,
      text: 'It has gone without a success for longer than its expectEvery',
    });
  for (const text of files?.problems ?? []) troubles.push({ kind: 'watch', job, text });
  if (removed)
    troubles.push({ kind: 'removed', job, text: 'Its runs wait for it to return to the config' });
  if (paused) {
    const text = queued === 1 ? '1 run is waiting' : `${queued || 'No'} runs are waiting`;
    troubles.push({ kind: 'paused', job, text });
  }
  return troubles;
}

/** Reads the run that failed. One that is gone or out of reach gets no link. */
export async function withCause(
  client: Client,
  trouble: Trouble,
  jobs: readonly (JobStatus | undefined)[],
): Promise<Trouble> {
  if (!trouble.run) return trouble;
  try {
    // Masked first, since a secret that is cut in two would not be recognised.
    const text = masked(causeOf(await client.show(trouble.run)), jobs);
    return { ...trouble, text: text.slice(0, LONGEST_CAUSE) };
  } catch (error) {
    const fate = codeOf(error) === 'NOT_FOUND' ? 'has left the history' : 'cannot be read';
    return { ...trouble, run: undefined, text: `The run that failed ${fate}` };
  }
}

function causeOf(run: Run): string {
  if (run.state === 'failed') return causesOf(run).join(': ');
  const { reason } = run.earlierAttempts?.findLast(({ state }) => state === 'failed') ?? {};
  return `The run that failed was retried, and is ${run.state}${reason ? `. It failed with: ${reason}` : ''}`;
}
