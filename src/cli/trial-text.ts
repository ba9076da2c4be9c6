// What `loopd try` says.

import { formatDuration } from '../base/text/units.js';
import type { Run } from '../control/protocol/trigger-event.js';
import type { JobConfig } from '../daemon/jobs/job-config.js';
import { durationOf } from '../engine/runs/run.js';
import { paint } from './terminal.js';

/** @param run As its one attempt has left it. */
export function followUpsOf(job: JobConfig, { state }: Run): Record<string, readonly string[]> {
  const { onSuccess, onRecovery, onFailure } = job;
  if (state === 'succeeded') return { onSuccess, onRecovery };
  return state === 'failed' || state === 'delayed' ? { onFailure } : {};
}

export function reportOf(job: JobConfig, run: Run): string[] {
  const { state, reason, result, exported = {} } = run;
  const willRetry = state === 'delayed';
  const ms = durationOf(run);
  const took = ms === undefined ? '' : ` in ${formatDuration(ms)}`;
  const detail = reason ?? result;
  const conditionOf = (key: string, name: string) => {
    if (key === 'onRecovery') return `, if ${job.name} had been failing`;
    const isForFirst = key === 'onFailure' && job.onlyFirstFailure.includes(name);
    return isForFirst ? `, unless ${job.name} was failing already` : '';
  };
  return [
    `${job.name} ${willRetry ? 'failed' : state}${took}${detail ? `: ${detail}` : ''}`,
    ...Object.entries(exported).map(([name, value]) => `It exported ${name}=${value}`),
    ...(willRetry ? [`The daemon would make up to ${job.retry.attempts} attempts`] : []),
    ...Object.entries(followUpsOf(job, run)).flatMap(([key, names]) =>
      names.map(
        (name) => `${key} would ${willRetry ? 'then ' : ''}post ${name}${conditionOf(key, name)}`,
      ),
    ),
  ];
}

/** A list goes on one line, as a shell would take it. */
export function previewLines(preview: object): string[] {
  const quoted = (word: string) =>
    /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  return Object.entries(preview).flatMap(([key, value]) => {
    const title = paint([`${key}:`, 'bold']);
    if (Array.isArray(value))
      return value.length > 0 ? `${title} ${paint(value.map(quoted).join(' '))}` : [];
    if (typeof value !== 'object')
      return value === undefined ? [] : `${title} ${paint(`${value}`)}`;
    const entries = Object.entries(value).map(([name, inner]) => `  ${paint(`${name}=${inner}`)}`);
    return entries.length > 0 ? [title, ...entries] : [];
  });
}
