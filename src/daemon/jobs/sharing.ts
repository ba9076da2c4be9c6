import type { FindSharing } from '../../engine/runs/key-moves.js';
import { sourceOf } from '../runs/event-source.js';
import type { JobConfig } from './job-config.js';

export function sharingOf(jobs: readonly JobConfig[]): FindSharing {
  const byName = new Map(jobs.map((job) => [job.name, job]));
  return (name) => {
    const job = byName.get(name);
    return job && (({ event }) => job.fleetWide.includes(sourceOf(event)));
  };
}
