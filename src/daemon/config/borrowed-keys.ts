// What other schedulers call the keys of a job. No likeness of spelling leads from these to ours.

import { nearestWithin } from '../../base/text/did-you-mean.js';

const OWN_KEYS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    run: 'command cmd exec execStart script args',
    cron: 'schedule crontab onCalendar',
    every: 'interval',
    cwd: 'dir directory workdir workingDir workingDirectory chdir',
    env: 'environment variables vars',
    envFile: 'environmentFile dotenv',
    timezone: 'tz',
    retry: 'attempts maxAttempts maxRetries',
    concurrency: 'parallel parallelism',
    onBusy: 'concurrencyPolicy overlap',
    onFailure: 'onError',
  }).flatMap(([own, others]) => others.split(' ').map((other) => [other, own] as const)),
);

export function ownKeyFor(key: string): string | undefined {
  return OWN_KEYS.get(nearestWithin(0, key, OWN_KEYS.keys()) ?? '');
}

export function explainBorrowedKey(key: string): string | undefined {
  const own = ownKeyFor(key);
  return own && `Unknown key. Did you mean "${own}"?`;
}
