import { wallNow } from '../../base/clock.js';
import type { Job } from '../../daemon/jobs/job.js';
import { triggerKindOf } from '../../daemon/triggers/trigger-kinds.js';
import type { Engine } from '../../engine/engine.js';
import { ENDED_STATES } from '../../engine/runs/run.js';
import type { JobOutline, OutlineQuery } from '../protocol/report-types.js';
import type { Run } from '../protocol/trigger-event.js';

const MAX_TIMES = 150;

/** @param job Absent if it has left the config. */
export async function outlineOf(
  name: string,
  job: Job | undefined,
  { limit = 20, ended, until }: OutlineQuery,
  engine: Engine,
): Promise<JobOutline> {
  const jobs = [name];
  const states = ended ? ENDED_STATES : ([...ENDED_STATES, 'running'] as const);
  const listed = await engine.list({ jobs, states, limit: limit + 1 });
  const runs = listed
    .slice(0, limit)
    .map(({ id, state, at, startedAt }) => ({ id, state, at, startedAt }));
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
    ...(job ? slotsOf(job, delayed, until) : []),
  ]);
  const times = [...all].filter((time) => time <= until).sort((a, b) => a - b);
  const moreTimes = times.length > MAX_TIMES;
  return { job: name, runs, moreRuns, times: times.slice(0, MAX_TIMES), moreTimes };
}

/**
 * A kind tells the times that it would have if it began now, so they are moved to begin with the one
 * that is really next. In a fleet, that is a delayed run.
 */
function slotsOf(job: Job, delayed: readonly Run[], until: number): number[] {
  const now = wallNow();
  return job.config.triggers.flatMap((config) => {
    const kind = triggerKindOf(config);
    const armed = job.triggers.get(JSON.stringify(config));
    const { repeat } = kind.schedule?.(config) ?? {};
    const waiting = delayed.find(({ event, attempt }) => event.type === kind.key && attempt === 0);
    const isByCalendar = repeat && 'expression' in repeat;
    const next = armed ? armed.next?.() : waiting?.at;
    if (next === undefined) return [];
    // How many of its times are left is not known here.
    if (!repeat || ('times' in repeat && repeat.times)) return [next];
    const slots: number[] = [];
    let shift = isByCalendar ? 0 : undefined;
    for (const time of kind.times?.(config, now) ?? []) {
      shift ??= next - time;
      if (time + shift > until || slots.push(time + shift) > MAX_TIMES) break;
    }
    return slots;
  });
}
