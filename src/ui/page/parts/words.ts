// Runs, times and counts, in words.

import { formatDuration } from '../../../base/text/units.js';
import type { Run } from '../../../control/protocol/trigger-event.js';
import type { JobStatus } from '../../../daemon/index.js';
import { describeObstacle } from '../../../engine/runs/obstacle.js';

export { formatDuration };

const DATE = new Intl.DateTimeFormat(undefined, {
  dateStyle: 'medium',
  timeStyle: 'medium',
  hourCycle: 'h23',
});

const SHORT_DATE = new Intl.DateTimeFormat(undefined, {
  month: 'short',
  day: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  hourCycle: 'h23',
});

export function formatShortDate(time: number): string {
  return SHORT_DATE.format(time);
}

export function formatDate(time: number): string {
  return DATE.format(time);
}

export function relativeTime(time: number, now: number): string {
  const seconds = Math.round(Math.abs(time - now) / 1000);
  if (seconds === 0) return 'now';
  const unit = seconds < 60 ? 1 : 60;
  const span = formatDuration(Math.floor(seconds / unit) * unit * 1000);
  return time > now ? `in ${span}` : `${span} ago`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? '' : 's'}`;
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function queueInWords({ running, queued, delayed }: JobStatus): string {
  const parts = Object.entries({ running, queued, delayed }).filter(([, count]) => count > 0);
  return parts.map(([state, count]) => `${count.toLocaleString()} ${state}`).join(', ');
}

/** Why the job's queued runs do not start. */
export function whyWaiting({ paused, removed, waitingFor }: JobStatus): string | undefined {
  if (removed) return 'The job is not in the config';
  if (paused) return 'The job is paused';
  return waitingFor && `Waiting for ${describeObstacle(waitingFor)}`;
}

export function explanation({ state, reason, result, attempt, failures }: Run): string {
  if (state === 'forwarding') return 'On its way to Redis';
  if (state === 'gathering') return 'Gathering events until they stop coming (debounce)';
  if (state === 'delayed' && failures > 0 && reason)
    return `Attempt ${attempt} failed (${reason}), and it will be tried again`;
  return reason === undefined ? (result ?? '') : capitalised(reason);
}
