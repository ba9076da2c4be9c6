// What one job is told of another, and how it is posted. docs/daemon/alerts.md lists the payload's fields.

import { hostname } from 'node:os';
import { wallNow } from '../../base/clock.js';
import { LoopdError } from '../../base/errors.js';
import { printable } from '../../base/text/printable.js';
import { formatDuration, formatExactDuration } from '../../base/text/units.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import { durationOf } from '../../engine/runs/run.js';
import type { Transaction } from '../../engine/store/transaction.js';
import { chainOf } from '../runs/follow-up.js';
import { causesOf } from '../runs/run-words.js';
import type { SharedId } from '../triggers/trigger-job.js';
import type { Job } from './job.js';

/** Of each part of a summary that comes from outside. The whole must fit a subject line. */
const MAX_PART_LENGTH = 200;

/**
 * For a run that has succeeded, or is out of attempts.
 *
 * @param failures For a recovery: how many runs had failed before it.
 */
export function endedEvent(run: Run, failures?: number): TriggerEvent {
  const { vars, firstTime } = chainOf(run.event);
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
    failures,
    firstTime,
    vars: (vars ?? run.exported) && { ...vars, ...run.exported },
    summary: summaryOf(run, failures),
    output,
  });
  const type = failures !== undefined ? 'recovery' : state === 'failed' ? 'failure' : 'success';
  return { type, time: wallNow(), path: event.path, payload };
}

/** For a job that has gone without a success since `since`, which is longer than it may. */
export function overdueEvent(job: string, since: number, expectEvery: number): TriggerEvent {
  const [silence, period] = [formatDuration(wallNow() - since), formatExactDuration(expectEvery)];
  const reason = `it has not succeeded for ${silence} (expectEvery: ${period})`;
  const summary = printable(`${job} is overdue on ${hostname()}: ${reason}`);
  const time = wallNow();
  const firstTime = new Date(time).toISOString();
  const fields = { job, reason, attempts: 0, event: 'overdue', firstTime, summary, output: '' };
  return { type: 'failure', time, payload: JSON.stringify(fields) };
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

function summaryOf(run: Run, failures: number | undefined): string {
  const { job, key, state, host = hostname(), event, events, attempt } = run;
  const ms = durationOf(run);
  const hasFailed = state === 'failed';
  const verb = failures === undefined ? state : 'recovered';
  const outcome = [
    printable(`${job}${event.method ? `.${event.method}` : ''} ${verb} on ${host}`),
    key !== undefined && key !== event.path && `for ${shortened(key)}`,
    event.path && `for ${shortened(event.path)}${events > 1 ? ` and ${events - 1} more` : ''}`,
    verb === 'succeeded' && ms !== undefined && `in ${formatDuration(ms)}`,
    failures
      ? `after ${failures} failed ${failures === 1 ? 'run' : 'runs'}`
      : attempt > 1 && `after ${attempt} attempts`,
  ];
  const causes = hasFailed ? causesOf(run) : [];
  return [outcome.filter(Boolean).join(' '), ...causes.map(shortened)].join(': ');
}

function shortened(text: string): string {
  const line = printable(text.slice(0, 2 * MAX_PART_LENGTH));
  if (line.length <= MAX_PART_LENGTH) return line;
  return `${line.slice(0, MAX_PART_LENGTH - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}
