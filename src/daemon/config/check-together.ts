// What is wrong only when the jobs of a config are seen together.

import type { JobConfig } from '../jobs/job-config.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';
import type { ConfigDocument } from './document.js';

export function checkTogether(jobs: readonly JobConfig[], document: ConfigDocument): void {
  const byName = new Map(jobs.map((job) => [job.name, job]));
  const listeners = new Map<string, string>();
  for (const { name, triggers, onFailure } of jobs) {
    const chain = new Set<string>();
    for (let next = onFailure; next && !chain.has(next); next = byName.get(next)?.onFailure)
      chain.add(next);
    if (chain.has(name) && onFailure !== name) {
      document.report(
        ['jobs', name, 'onFailure'],
        `Failures would go round for ever: ${[name, ...chain].join(', ')}. Break the circle`,
      );
    }
    for (const trigger of triggers) {
      const address = triggerKindOf(trigger).address?.(trigger);
      if (address === undefined) continue;
      const other = listeners.get(`${trigger.kind} ${address}`);
      if (other)
        document.report(
          ['jobs', name, trigger.kind],
          `The job "${other}" listens there already. Choose another address`,
        );
      listeners.set(`${trigger.kind} ${address}`, name);
    }
  }
}
