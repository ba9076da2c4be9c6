import { stripVTControlCharacters } from 'node:util';
import type { DaemonStatus, JobStatus } from '../../daemon/index.js';
import type { Trouble } from '../api.js';

const LONGEST_CAUSE = 200;
const WORST_FIRST = ['reload', 'redis', 'failing', 'overdue', 'watch', 'removed', 'paused'];

export function troublesOf(status: DaemonStatus): Trouble[] {
  const { reloadError, redis, redisProblem, jobs } = status;
  const troubles = jobs.flatMap(troublesOfJob);
  if (reloadError)
    troubles.push({ kind: 'reload', text: `The old config keeps running.\n${reloadError}` });
  const waiting = redis === 'away' ? '. Runs for it wait on this machine' : '';
  if (redisProblem) troubles.push({ kind: 'redis', text: `${redisProblem}${waiting}` });
  return troubles.sort((a, b) => WORST_FIRST.indexOf(a.kind) - WORST_FIRST.indexOf(b.kind));
}

export function troublesOfJob(status: JobStatus): Trouble[] {
  const { name: job, failing, last, overdue, paused, removed, queued, files } = status;
  const troubles: Trouble[] = [];
  if (failing) {
    const lastWords = last?.exitCode !== undefined && last.output?.trimEnd().split('\n').at(-1);
    const causes =
      last?.id === failing ? [last.reason, lastWords] : ['no run has succeeded since one failed'];
    const text = stripVTControlCharacters(causes.filter(Boolean).join(': ')).slice(
      0,
      LONGEST_CAUSE,
    );
    troubles.push({ kind: 'failing', job, run: failing, text });
  }
  if (overdue)
    troubles.push({ kind: 'overdue', job, text: 'It has not succeeded within its expectEvery' });
  for (const text of files?.problems ?? []) troubles.push({ kind: 'watch', job, text });
  if (removed)
    troubles.push({ kind: 'removed', job, text: 'Its runs wait for it to return to the config' });
  if (paused) {
    const text = queued === 1 ? '1 run is waiting' : `${queued || 'No'} runs are waiting`;
    troubles.push({ kind: 'paused', job, text });
  }
  return troubles;
}
