import type { Client, DaemonStatus, JobDetails, JobStatus } from '../../daemon/index.js';
import { causesOf } from '../../daemon/runs/run-words.js';
import type { Trouble } from '../api.js';

const LONGEST_CAUSE = 200;
const WORST_FIRST = ['reload', 'redis', 'failing', 'overdue', 'watch', 'removed', 'paused'];

export function troublesOf(status: DaemonStatus): Trouble[] {
  const { reloadError, jobs } = status;
  const troubles = [...troublesOfRedis(status), ...jobs.flatMap(troublesOfJob)];
  if (reloadError)
    troubles.push({ kind: 'reload', text: `The old config keeps running.\n${reloadError}` });
  return troubles.sort((a, b) => WORST_FIRST.indexOf(a.kind) - WORST_FIRST.indexOf(b.kind));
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

/** Reads the run that failed, unless it has been pruned or is out of reach. */
export async function withCause(client: Client, trouble: Trouble): Promise<Trouble> {
  const run = trouble.run && (await client.show(trouble.run).catch(() => undefined));
  if (!run) return trouble;
  return { ...trouble, text: causesOf(run).join(': ').slice(0, LONGEST_CAUSE) };
}
