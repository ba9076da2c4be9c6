// Gathers what each view of the page shows.

import type { Client, HistoryQuery, JobOutline } from '../../daemon/index.js';
import { type DaemonsData, type JobData, type OverviewData, RUNS_PER_PAGE } from '../api.js';
import { findJobs, type JobSearch, pageOfJobs, summaryOf } from './job-search.js';
import { listed, pageOfRuns } from './run-views.js';
import { followedJobs, masked } from './secrets.js';
import {
  troublesOf,
  troublesOfFleet,
  troublesOfJob,
  troublesOfRedis,
  withCause,
} from './troubles.js';

const TROUBLES_AT_FIRST = 20;
const RUNS_IN_STRIP = 20;
const RUNS_IN_PLOT = 60;

export async function overview(
  client: Client,
  search: JobSearch,
  troublesWanted: number,
): Promise<OverviewData> {
  const status = await client.status();
  const classes = status.jobs.filter(({ methods }) => methods);
  const page = pageOfJobs(
    status.jobs.filter(({ methods }) => !methods),
    search,
  );
  const jobs = page.jobs.map((each) => each.status.name);
  const outlines = await client.outline({ jobs, limit: RUNS_IN_STRIP, ended: true });
  const troubles = troublesOf(status);
  const shown = troubles.slice(0, Math.max(troublesWanted, TROUBLES_AT_FIRST));
  const data = {
    ...page,
    jobs: page.jobs.map((each, i) => ({ ...each, outline: outlines[i] as JobOutline })),
    classes: findJobs(classes, search.search),
    totalClasses: classes.length,
    troubles: await Promise.all(shown.map((each) => withCause(client, each, status.jobs))),
    moreTroubles: troubles.length - shown.length,
    config: status.config || status.stateDir,
    isEmbedded: status.isEmbedded ?? false,
    isStopping: status.stopping,
    isRedisAway: status.redis === 'away',
    startedAt: status.startedAt,
  };
  return masked(data, status.jobs);
}

export async function job(client: Client, name: string, query: HistoryQuery): Promise<JobData> {
  const [details, [outline], runs] = await Promise.all([
    client.job(name),
    client.outline({ jobs: [name], limit: RUNS_IN_PLOT, ended: true }),
    pageOfRuns(client, query),
  ]);
  const troubles = [...troublesOfRedis(details), ...troublesOfJob(details.status)];
  const jobs = [details.status, ...(await followedJobs(client, [details.status.last, ...runs]))];
  const data = {
    ...details,
    ...summaryOf(details.status),
    troubles: await Promise.all(troubles.map((each) => withCause(client, each, jobs))),
    outline: outline ?? { job: name, runs: [], times: [] },
    runs: masked(runs.slice(0, RUNS_PER_PAGE), jobs).map(listed),
    hasOlder: runs.length > RUNS_PER_PAGE,
  };
  return masked(data, jobs);
}

export async function daemons(client: Client): Promise<DaemonsData> {
  const status = await client.status();
  return {
    daemons: status.fleet ?? [],
    isRedisAway: status.redis === 'away',
    troubles: troublesOfFleet(status),
  };
}
