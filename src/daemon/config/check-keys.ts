import { checkKeyTemplate } from '../actions/key-template.js';
import { busyPolicyNamed } from '../policies/policy-kinds.js';
import type { JobSource } from '../settings/kind.js';
import type { TriggerConfig } from '../triggers/trigger-kind.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';
import type { ParsedJob } from './job-schema.js';

/**
 * Checks a job's `key`, or warns that it could do with one.
 *
 * @param mayBeFixed The key names an instance, which can well be always the same.
 */
export function checkKeys(
  job: ParsedJob,
  triggers: readonly TriggerConfig[],
  mayBeFixed: boolean,
  { report, warn }: JobSource,
): void {
  if (job.key !== undefined) {
    const { problems, warnings } = checkKeyTemplate(job.key);
    for (const problem of problems) report(problem, 'key');
    // One key for all keeps a job's runs in order through their retries. With a dot, it may lack its braces.
    const isOneLane =
      job.retry !== undefined && !/\.|^(path|dir|name|event|payload)$/.test(job.key);
    if (!(mayBeFixed || isOneLane) || job.key.includes('{'))
      for (const warning of warnings) warn(warning, 'key');
    return;
  }
  const [path] = triggers.flatMap(
    (trigger) => triggerKindOf(trigger).variedFields?.(trigger) ?? [],
  );
  const policy = job.onBusy && busyPolicyNamed(job.onBusy).name !== 'queue' && 'onBusy';
  const setting = policy || ['debounce', 'throttle', 'everyNth'].find((each) => job[each]);
  if (path === undefined || !setting) return;
  warn(
    `match takes several values of ${path}, and an event for one can swallow an event for another. To keep them apart, add key: "{payload.${path}}"`,
    setting,
  );
}
