import type { Engine } from '../../engine/engine.js';
import type { Run } from '../../engine/runs/run.js';
import type { BusyJob } from '../policies/policy-kind.js';
import type { JobConfig } from './job-config.js';

/** What a busy job has, or a busy key of it. */
export interface WorkInHand extends BusyJob {
  /** The run that has been under way longest. */
  oldest(): Run | undefined;
  /** The run that was queued last. */
  last(): Run | undefined;
}

/** Returns nothing if the job, or the key if there is one, has room for another run. */
export function findWork(
  { runs, executor }: Engine,
  job: JobConfig,
  key: string | undefined,
): WorkInHand | undefined {
  const { name, concurrency } = job;
  const { counts, paused } = runs.job(name);
  if (key === undefined) {
    const [running, queued] = [executor.runningOf(name), counts.queued ?? 0];
    if (running + queued < concurrency) return undefined;
    const oldest = () => runs.first(name, 'running');
    return { running, queued, paused, oldest, last: () => runs.list(name, 'queued', 1, true)[0] };
  }
  const head = runs.headOf(name, key);
  if (!head) return undefined;
  let last = head.state === 'queued' ? head : undefined;
  for (const { id, isQueued } of runs.keys.last(name, key, runs.clock.now())) {
    if (!isQueued) continue;
    last = runs.get(id);
    break;
  }
  // One that waits for its retry holds the key, and so is under way too.
  const oldest = head.state === 'queued' ? undefined : head;
  return {
    running: oldest ? 1 : 0,
    queued: last ? 1 : 0,
    paused,
    oldest: () => oldest,
    last: () => last,
  };
}
