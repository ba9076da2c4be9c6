import type { Engine } from '../../engine/engine.js';
import { ENDED_STATES, type Run } from '../../engine/runs/run.js';
import type {
  AttemptOutline,
  JobOutline,
  OutlineQuery,
  RunOutline,
} from '../protocol/report-types.js';
import type { ServedJob } from './served-jobs.js';

const MAX_TIMES = 150;

/** @param job Absent if it has left the config. */
export async function outlineOf(
  name: string,
  job: ServedJob | undefined,
  { limit = 20, ended, until }: OutlineQuery,
  engine: Engine,
): Promise<JobOutline> {
  const jobs = [name];
  const states = ended ? ENDED_STATES : ([...ENDED_STATES, 'running'] as const);
  const listed = await engine.list({ jobs, states, limit: limit + 1 });
  const latest = listed.slice(0, limit);
  const runs = latest.map(outlineOfRun);
  const moreRuns = listed.length > limit || listed.at(-1)?.moreOmitted === true;
  if (until === undefined) return { job: name, runs, moreRuns, times: [] };

  const delayed = await engine.list({
    jobs,
    states: ['delayed'],
    limit: MAX_TIMES,
    isSoonest: true,
  });
  const all = new Set([
    ...delayed.map(({ at }) => at),
    ...(job?.slots(delayed, until, MAX_TIMES) ?? []),
  ]);
  const times = [...all].filter((time) => time <= until).sort((a, b) => a - b);
  const moreTimes = times.length > MAX_TIMES;
  const earlierAttempts = [...latest, ...delayed].flatMap(earlierAttemptsOf);
  return {
    job: name,
    runs,
    moreRuns,
    earlierAttempts,
    times: times.slice(0, MAX_TIMES),
    moreTimes,
  };
}

export function outlineOfRun({ id, state, at, startedAt }: Run): RunOutline {
  return { id, state, at, startedAt };
}

export function earlierAttemptsOf({ id, earlierAttempts = [] }: Run): AttemptOutline[] {
  return earlierAttempts.map(({ state, endedAt, startedAt }) => ({
    id,
    state,
    at: endedAt,
    startedAt,
  }));
}
