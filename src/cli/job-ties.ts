// What ties a job to other jobs and to a monitor, for `check`. Defaults can make that hard to see.

import { formatExactDuration } from '../base/text/units.js';
import type { JobConfig } from '../daemon/jobs/job-config.js';
import { heartbeatUrls } from '../daemon/settings/heartbeat.js';
import { type Cell, table } from './terminal.js';

/** It has only the keys that the job has. */
export function tiesOf(job: JobConfig) {
  const { limit, heartbeat, expectEvery } = job;
  const unlessEmpty = (names: readonly string[]) => (names.length > 0 ? names : undefined);
  return {
    onSuccess: unlessEmpty(job.onSuccess),
    onFailure: unlessEmpty(job.onFailure),
    onlyFirstFailure: unlessEmpty(job.onlyFirstFailure),
    onRecovery: unlessEmpty(job.onRecovery),
    limit,
    // The rest of the URL is a secret.
    heartbeat:
      heartbeat &&
      [...new Set(heartbeatUrls(heartbeat).map((url) => new URL(url).host))].join(', '),
    expectEvery,
  };
}

/** No lines, if no job has any. */
export function tiesTable(
  jobs: readonly JobConfig[],
  limits: Readonly<Record<string, number>>,
): string[] {
  const rows = jobs.flatMap((job): Cell[][] => {
    const { onSuccess, onFailure, onlyFirstFailure, onRecovery } = job;
    const { limit, heartbeat = '', expectEvery } = tiesOf(job);
    const cells = [
      onSuccess.join(', '),
      onFailure
        .map((name) => (onlyFirstFailure.includes(name) ? `${name} (first)` : name))
        .join(', '),
      onRecovery.join(', '),
      limit ? `${limit} (${limits[limit]} at once)` : '',
      heartbeat,
      expectEvery ? `every ${formatExactDuration(expectEvery)}` : '',
    ];
    return cells.some(Boolean) ? [[[job.name, 'bold'], ...cells]] : [];
  });
  const header = [
    'JOB',
    'ON SUCCESS',
    'ON FAILURE',
    'ON RECOVERY',
    'LIMIT',
    'HEARTBEAT',
    'EXPECTED',
  ];
  return rows.length > 0 ? table(header, rows) : [];
}
