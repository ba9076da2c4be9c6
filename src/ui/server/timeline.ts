// Gathers what the timeline draws.

import type { AttemptOutline } from '../../control/protocol/report-types.js';
import { earlierAttemptsOf, outlineOfRun } from '../../control/reports/outlines.js';
import type { Client, JobOutline, JobStatus, RunState } from '../../daemon/index.js';
import { ENDED_STATES } from '../../engine/runs/run.js';
import type { RunPosition } from '../../engine/runs/run-order.js';
import type { TimelineData, TimeRange, Track } from '../api.js';
import { type JobSearch, pageOfJobs } from './job-search.js';
import { troublesOfRedis } from './troubles.js';

/** Of each state, so that skipped runs do not crowd out the one that they were skipped for. */
const MAX_RUNS = 200;
const MAX_PAGES = 5;

interface Found {
  readonly runs: AttemptOutline[];
  readonly earlierAttempts: AttemptOutline[];
}

export async function timeline(
  client: Client,
  search: JobSearch,
  range: TimeRange,
): Promise<TimelineData> {
  const status = await client.status();
  const page = pageOfJobs(status.jobs, search);
  const jobs = page.jobs.map((job) => job.status.name);
  const outlines = await client.outline({ jobs, limit: MAX_RUNS, until: range.to });
  const tracks = await Promise.all(
    page.jobs.map((job, i) => trackOf(client, job.status, outlines[i] as JobOutline, range)),
  );
  return { ...page, ...range, jobs: tracks, troubles: troublesOfRedis(status) };
}

/** The outline has the job's latest runs. Where those are not enough, the history has the rest. */
async function trackOf(
  client: Client,
  { name: job, running, queued, duration }: JobStatus,
  { runs, earlierAttempts = [], moreRuns, times, moreTimes }: JobOutline,
  range: TimeRange,
): Promise<Track> {
  const found: Found = { runs: [...runs], earlierAttempts: [...earlierAttempts] };
  const read = async (state: RunState, before?: RunPosition) => {
    const listed = await client.history({ job, state, before, limit: MAX_RUNS });
    if (state !== 'queued') found.runs.push(...listed.map(outlineOfRun));
    found.earlierAttempts.push(...listed.flatMap(earlierAttemptsOf));
    return listed;
  };

  /** Returns the time from which no run of the state is missing. */
  const readBack = async (state: RunState, oldest: RunPosition) => {
    // Runs are filed by their end, which for one that began in the range can be after it.
    const end = range.to + (state === 'skipped' ? 0 : Math.ceil(duration?.max ?? 0)) + 1;
    let { at, id } = oldest.at <= end ? oldest : { at: end, id: '' };
    const isFull = () =>
      found.runs.filter((run) => run.state === state && isIn(range, run)).length >= MAX_RUNS;
    for (let pages = 0; at >= range.from && pages < MAX_PAGES && !isFull(); pages++) {
      const listed = await read(state, { at, id });
      const last = listed.at(-1);
      if (!last || (listed.length < MAX_RUNS && !last.moreOmitted)) return range.from;
      ({ at, id } = last);
    }
    return at;
  };

  if (queued > 0) await read('queued');
  if (moreRuns && running > 0) await read('running');
  const oldest = moreRuns ? runs.at(-1) : undefined;
  const reached = oldest ? await Promise.all(ENDED_STATES.map((s) => readBack(s, oldest))) : [];
  const clamped = (time: number) => Math.min(Math.max(time, range.from), range.to);
  return {
    job,
    bars: barsOf(found).filter((bar) => isIn(range, bar)),
    times: times.filter((time) => time >= range.from),
    drawn: {
      from: clamped(Math.max(...reached)),
      to: clamped(moreTimes ? (times.at(-1) as number) : Infinity),
    },
  };
}

/** A run can have been read twice, and have changed in between. */
function barsOf({ runs, earlierAttempts }: Found): AttemptOutline[] {
  const keyOf = ({ id, startedAt }: AttemptOutline) => `${id} ${startedAt}`;
  const attempts = new Map(earlierAttempts.map((each) => [keyOf(each), each]));
  const latest = [...new Map(runs.map((run) => [run.id, run])).values()].map((run) =>
    // One that has ended while it waited for another attempt still has the start of the last.
    run.state === 'skipped' || attempts.has(keyOf(run)) ? { ...run, startedAt: undefined } : run,
  );
  return [...attempts.values(), ...latest];
}

function isIn({ from, to }: TimeRange, { state, at, startedAt = at }: AttemptOutline): boolean {
  return startedAt <= to && (state === 'running' ? Date.now() : at) >= from;
}
