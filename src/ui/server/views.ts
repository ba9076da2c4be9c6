// Gathers what each view of the page shows.

import { codeOf } from '../../base/errors.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import type {
  Client,
  DaemonStatus,
  HistoryQuery,
  JobStatus,
  OutlineQuery,
} from '../../daemon/index.js';
import { FOLLOW_UP_TYPES } from '../../daemon/runs/follow-up.js';
import { latestFirst } from '../../engine/runs/run-order.js';
import {
  type DaemonsData,
  JOBS_PER_PAGE,
  type JobData,
  type JobPage,
  type OverviewData,
  RUNS_PER_PAGE,
  type RunData,
  type TimelineData,
} from '../api.js';
import { troublesOf, troublesOfJob, troublesOfRedis, withCause } from './troubles.js';

export interface JobSearch {
  readonly search: string;
  readonly page: number;
}

const MAX_TROUBLES = 20;
const RUNS_IN_STRIP = 20;
const RUNS_IN_PLOT = 60;
const RUNS_IN_TIMELINE = 200;
const LONGEST_PAYLOAD = 20_000;
const LONGEST_IN_LIST = 300;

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

export async function job(
  client: Client,
  name: string,
  query: Pick<HistoryQuery, 'state' | 'before'>,
): Promise<JobData> {
  const [details, [outline], runs] = await Promise.all([
    client.job(name),
    client.outline({ jobs: [name], limit: RUNS_IN_PLOT, ended: true }),
    pageOfRuns(client, { ...query, job: name, limit: RUNS_PER_PAGE + 1 }),
  ]);
  const troubles = [...troublesOfRedis(details), ...troublesOfJob(details.status)];
  return {
    ...details,
    triggers: inWords(details.status),
    troubles: await Promise.all(troubles.map((each) => withCause(client, each))),
    outline: outline ?? { job: name, runs: [], times: [] },
    runs: runs.slice(0, RUNS_PER_PAGE).map((run) => withShortPayload(run, LONGEST_IN_LIST)),
    hasOlder: runs.length > RUNS_PER_PAGE,
  };
}

export async function run(client: Client, id: string): Promise<RunData> {
  const found = await client.show(id);
  const details = await client
    .job(found.job)
    .catch((error) => (codeOf(error) === 'NOT_FOUND' ? undefined : Promise.reject(error)));
  return {
    run: withShortPayload(found, LONGEST_PAYLOAD),
    payloadLength: found.event.payload?.length ?? 0,
    status: details?.status,
    isHandler: (details?.config?.action as { kind?: string } | undefined)?.kind === 'handler',
    troubles: troublesOfRedis(details ?? {}),
    followed: followedBy(found),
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

/** A job's status counts three states as queued, and so does its filter. */
async function pageOfRuns(client: Client, query: HistoryQuery): Promise<Run[]> {
  if (query.state !== 'queued') return client.history(query);
  const states = ['queued', 'gathering', 'forwarding'] as const;
  const lists = await Promise.all(states.map((state) => client.history({ ...query, state })));
  return [...new Map(lists.flat().map((each) => [each.id, each])).values()].sort(latestFirst);
}

function withShortPayload(whole: Run, length: number): Run {
  return { ...whole, event: { ...whole.event, payload: whole.event.payload?.slice(0, length) } };
}

function followedBy({ event: { type, payload = '{}' } }: Run): RunData['followed'] {
  if (!(FOLLOW_UP_TYPES as readonly string[]).includes(type)) return undefined;
  const { job, runId } = JSON.parse(payload);
  return runId ? { job, run: runId } : undefined;
}
