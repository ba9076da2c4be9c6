// What one job is told of another, and how it is posted. docs/alerts.md lists the payload's fields.

import { hostname } from 'node:os';
import { wallNow } from '../../base/clock.js';
import { LoopdError } from '../../base/errors.js';
import { printable } from '../../base/text/printable.js';
import { formatDuration } from '../../base/text/units.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import { durationOf } from '../../engine/runs/run.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { causesOf } from '../runs/run-words.js';
import type { SharedId } from '../triggers/trigger-job.js';
import type { Job } from './job.js';

/** Of each part of a summary that comes from outside. The whole must fit a subject line. */
const MAX_PART_LENGTH = 200;

/** For a run that has succeeded, or is out of attempts. */
export function endedEvent(run: Run): TriggerEvent {
  const { id, job, key, state, reason, exitCode, attempt, event, output = '' } = run;
  const payload = JSON.stringify({
    job,
    key,
    method: event.method,
    runId: id,
    reason,
    exitCode,
    attempts: attempt,
    event: event.type,
    path: event.path,
    summary: summaryOf(run),
    output,
  });
  const type = state === 'succeeded' ? 'success' : 'failure';
  return { type, time: wallNow(), path: event.path, payload };
}

/** For a job that has gone without a success since `since`, which is longer than it may. */
export function overdueEvent(job: string, since: number, expectEvery: number): TriggerEvent {
  const [silence, period] = [wallNow() - since, expectEvery].map(formatDuration);
  const reason = `it has not succeeded for ${silence} (expectEvery: ${period})`;
  const summary = printable(`${job} is overdue on ${hostname()}: ${reason}`);
  const fields = { job, reason, attempts: 0, event: 'overdue', summary, output: '' };
  return { type: 'failure', time: wallNow(), payload: JSON.stringify(fields) };
}

/** A target whose queue is full records the event as skipped. */
export function postFollowUp(
  tx: Transaction,
  target: Job,
  event: TriggerEvent,
  sharedId?: SharedId,
): Run {
  try {
    return target.admit(tx, event, { source: 'post', sharedId }) as Run;
  } catch (error) {
    if (!(error instanceof LoopdError)) throw error;
    return target.admit(tx, event, { source: 'post', skip: error.message }) as Run;
  }
}

function summaryOf(run: Run): string {
  const { job, key, state, host = hostname(), event, events, attempt } = run;
  const ms = durationOf(run);
  const hasFailed = state === 'failed';
  const outcome = [
    printable(`${job}${event.method ? `.${event.method}` : ''} ${state} on ${host}`),
    key !== undefined && key !== event.path && `for ${shortened(key)}`,
    event.path && `for ${shortened(event.path)}${events > 1 ? ` and ${events - 1} more` : ''}`,
    !hasFailed && ms !== undefined && `in ${formatDuration(ms)}`,
    attempt > 1 && `after ${attempt} attempts`,
  ];
  const causes = hasFailed ? causesOf(run) : [];
  return [outcome.filter(Boolean).join(' '), ...causes.map(shortened)].join(': ');
}

function shortened(text: string): string {
  const line = printable(text.slice(0, 2 * MAX_PART_LENGTH));
  if (line.length <= MAX_PART_LENGTH) return line;
  return `${line.slice(0, MAX_PART_LENGTH - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}
