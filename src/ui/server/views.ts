// Gathers what each view of the page shows.

import type {
  Client,
  DaemonStatus,
  HistoryQuery,
  JobStatus,
  OutlineQuery,
} from '../../daemon/index.js';
import {
  type DaemonsData,
  JOBS_PER_PAGE,
  type JobData,
  type JobPage,
  type OverviewData,
  RUNS_PER_PAGE,
  type TimelineData,
} from '../api.js';
import { pageOfRuns } from './run-views.js';
import { troublesOf, troublesOfJob, troublesOfRedis, withCause } from './troubles.js';

export interface JobSearch {
  readonly search: string;
  readonly page: number;
}

const MAX_TROUBLES = 20;
const RUNS_IN_STRIP = 20;
const RUNS_IN_PLOT = 60;
const RUNS_IN_TIMELINE = 200;

export async function overview(client: Client, search: JobSearch): Promise<OverviewData> {
  const status = await client.status();
  const troubles = troublesOf(status);
  return {
    ...(await jobPage(client, status, search, { limit: RUNS_IN_STRIP, ended: true })),
    troubles: await Promise.all(
      troubles.slice(0, MAX_TROUBLES).map((each) => withCause(client, each)),
    ),
    moreTroubles: Math.max(troubles.length - MAX_TROUBLES, 0),
    startedAt: status.startedAt,
  };
}

/** Two thirds of the span are in the past. */
export async function timeline(
  client: Client,
  search: JobSearch,
  spanMs: number,
): Promise<TimelineData> {
  const [from, to] = [Date.now() - (2 * spanMs) / 3, Date.now() + spanMs / 3];
  const query = { limit: RUNS_IN_TIMELINE, until: to };
  return { ...(await jobPage(client, await client.status(), search, query)), from, to };
}

export async function job(client: Client, name: string, query: HistoryQuery): Promise<JobData> {
  const [details, [outline], runs] = await Promise.all([
    client.job(name),
    client.outline({ jobs: [name], limit: RUNS_IN_PLOT, ended: true }),
    pageOfRuns(client, query),
  ]);
  const troubles = [...troublesOfRedis(details), ...troublesOfJob(details.status)];
  return {
    ...details,
    triggers: inWords(details.status),
    troubles: await Promise.all(troubles.map((each) => withCause(client, each))),
    outline: outline ?? { job: name, runs: [], times: [] },
    runs: runs.slice(0, RUNS_PER_PAGE),
    hasOlder: runs.length > RUNS_PER_PAGE,
  };
}

export async function daemons(client: Client): Promise<DaemonsData> {
  const status = await client.status();
  return { daemons: status.fleet ?? [], troubles: troublesOfRedis(status) };
}

function inWords({ triggers, triggersInWords = triggers }: JobStatus): readonly string[] {
  return triggersInWords;
}

async function jobPage(
  client: Client,
  { jobs: all, config, stateDir }: DaemonStatus,
  { search, page: wanted }: JobSearch,
  query: Omit<OutlineQuery, 'jobs'>,
): Promise<JobPage> {
  const words = search.normalize().toLowerCase().split(/\s+/);
  const matching = all.filter((job) => {
    const text = search && [job.name, ...job.triggers, ...inWords(job)].join('\n').toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const page = Math.max(Math.min(wanted, Math.ceil(matching.length / JOBS_PER_PAGE)), 1);
  const shown = matching.slice((page - 1) * JOBS_PER_PAGE, page * JOBS_PER_PAGE);
  const outlines = await client.outline({ ...query, jobs: shown.map(({ name }) => name) });
  const jobs = shown.flatMap((status, i) =>
    outlines[i] ? { status, triggers: inWords(status), outline: outlines[i] } : [],
  );
  return { jobs, page, matching: matching.length, total: all.length, config: config || stateDir };
}
