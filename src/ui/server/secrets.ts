import { maskUrls, maskValues } from '../../base/text/masking.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import type { Client, JobStatus } from '../../daemon/index.js';
import { FOLLOW_UP_TYPES } from '../../daemon/runs/follow-up.js';

/** The page links and decides by these, and a job may well be named as its hook's path is. */
const IDENTIFIERS = /^(name|job|id|run|failing|state|kind|type|troubleKinds|heldBy|methods)$/;

/** Masks in any data what the resolved configs of these jobs do in their triggers and descriptions. */
export function masked<T>(data: T, jobs: readonly (JobStatus | undefined)[]): T {
  const secrets = [...new Set(jobs.flatMap((job) => job?.secretParts ?? []))];
  const mask = (value: unknown): unknown => {
    if (typeof value === 'string') return maskValues(value, secrets);
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map(mask);
    const fields = Object.entries(value).filter(([key]) => key !== 'secretParts');
    return Object.fromEntries(
      fields.map(([key, inner]) => [key, isIdentifier(key, inner) ? inner : mask(inner)]),
    );
  };
  return secrets.length > 0 ? (mask(data) as T) : data;
}

/** A job's status as the page may show it, and the search may see it. */
export function shownStatus(status: JobStatus): JobStatus {
  const { description } = status;
  return masked(description ? { ...status, description: maskUrls(description) } : status, [status]);
}

/** The payload of a follow-up tells of another job's run, so that job's secrets count too. */
export function followedJobs(
  client: Client,
  runs: readonly (Run | undefined)[],
): Promise<(JobStatus | undefined)[]> {
  const payloads = runs.flatMap((run) =>
    FOLLOW_UP_TYPES.some((type) => type === run?.event.type) ? (run?.event.payload ?? []) : [],
  );
  // A listing may have cut the payload short.
  const names = new Set(
    payloads.flatMap((text) => /"job":("(?:[^"\\]|\\.)*")/.exec(text)?.[1] ?? []),
  );
  const statusOf = (json: string) =>
    client.job(JSON.parse(json)).then(
      ({ status }) => status,
      () => undefined,
    );
  return Promise.all([...names].map(statusOf));
}

/** A field named `run` can also hold a whole run. */
function isIdentifier(key: string, value: unknown): boolean {
  return IDENTIFIERS.test(key) && (typeof value === 'string' || Array.isArray(value));
}
