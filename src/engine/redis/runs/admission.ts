import type { Retention } from '../../runs/history.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { slotOf } from '../../runs/key-table.js';
import type { Run } from '../../runs/run.js';
import type { Admission } from '../scripts/forwarding.js';

/** The record of a missed date is only counted, and any daemon can do that. */
export function isLaned({ key, rules, missedRun }: Run): boolean {
  return (key !== undefined || rules !== undefined) && !missedRun;
}

export function laneOf(key: string | undefined): string {
  return key === undefined ? '' : slotOf(key);
}

export function admissionOf(
  { key, event, rules = { checks: [] } }: Run,
  job: JobSettings | undefined,
  retention: Retention,
): Admission {
  return {
    lane: laneOf(key),
    method: event.method ?? '',
    length: event.payload?.length ?? 0,
    rules: { ...rules, concurrency: job?.concurrency ?? 1, retention },
  };
}
