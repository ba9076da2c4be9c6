import { digest } from '../../../engine/store/digest.js';
import { DEFAULT_GRACE_MS } from '../../os/process-group.js';
import type { ConfigDocument } from '../document.js';
import type { ParsedJob } from '../job-schema.js';

/** Stands for parsed settings, whose paths are still relative, whatever the order of their keys. */
export function configDigest(settings: unknown): string {
  const byName = ([a]: [string, unknown], [b]: [string, unknown]) => (a < b ? -1 : 1);
  const sorted = (_key: string, value: unknown) =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(byName))
      : value;
  return digest(JSON.stringify(settings, sorted));
}

/** Before 0.4 a handler took no `killTimeout` from `defaults`, and one config must have one digest. */
export function jobsToDigest(jobs: Record<string, ParsedJob>, document: ConfigDocument): object {
  return Object.fromEntries(
    Object.entries(jobs).map(([name, job]) =>
      job.handler && document.isDefault(name, 'killTimeout')
        ? [name, { ...job, killTimeout: DEFAULT_GRACE_MS }]
        : [name, job],
    ),
  );
}
