// Gathers what the page shows of runs and keys.

import { inspect } from 'node:util';
import { codeOf } from '../../base/errors.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import type { Client, HistoryQuery, RunSelector, RunState } from '../../daemon/index.js';
import { jsonIn } from '../../daemon/runs/body-json.js';
import { FOLLOW_UP_TYPES } from '../../daemon/runs/follow-up.js';
import { causesOf } from '../../daemon/runs/run-words.js';
import { decodeValue } from '../../durable/values/stored-values.js';
import { latestFirst } from '../../engine/runs/run-order.js';
import {
  type KeyData,
  type ListedOnPage,
  RUNS_PER_PAGE,
  type RunData,
  type RunFilter,
} from '../api.js';
import { followedJobs, masked, shownStatus } from './secrets.js';
import { troublesOfRedis } from './troubles.js';

const LONGEST_PAYLOAD = 20_000;
const LONGEST_BRIEF = 80;
const LONGEST_STATE = 200_000;
/** A job's status counts these as queued, and so does its filter. */
const QUEUED = ['queued', 'gathering', 'forwarding'] as const;

/** The daemon checks the fields. */
export function selectorOf(job: string, { state, key, since, until }: RunFilter = {}): RunSelector {
  return {
    job: job ?? '',
    state: state === 'queued' ? QUEUED : ((state || undefined) as RunState | undefined),
    key: key || undefined,
    since: since ? Number(since) : undefined,
    until: until ? Number(until) : undefined,
  };
}

/** It has one more than a page, if there are more. */
export async function pageOfRuns(client: Client, query: HistoryQuery): Promise<Run[]> {
  // One state at a time, since that works while Redis is away too.
  const asking = [query.state]
    .flat()
    .map((state) => client.history({ ...query, state, limit: RUNS_PER_PAGE + 1 }));
  const byId = new Map((await Promise.all(asking)).flat().map((each) => [each.id, each]));
  return [...byId.values()].sort(latestFirst).slice(0, RUNS_PER_PAGE + 1);
}

export async function runView(client: Client, id: string): Promise<RunData> {
  const found = await client.show(id);
  const details = await client
    .job(found.job)
    .catch((error) => (codeOf(error) === 'NOT_FOUND' ? undefined : Promise.reject(error)));
  // An earlier daemon does not know the request.
  const batch = found.events > 1 ? await client.batch(id).catch(() => []) : [];
  const jobs = [details?.status, ...(await followedJobs(client, [found]))];
  const shown = masked(found, jobs);
  const payload = payloadOf(shown);
  return {
    run: { ...shown, event: { ...shown.event, payload: payload?.slice(0, LONGEST_PAYLOAD) } },
    payloadLength: payload?.length ?? 0,
    paths: masked([...new Set(batch.flatMap(({ path }) => path ?? []))], jobs),
    status: details && masked(shownStatus(details.status), jobs),
    isHandler: (details?.config?.action as { kind?: string } | undefined)?.kind === 'handler',
    troubles: troublesOfRedis(details ?? {}),
    followed: followedBy(found),
  };
}

export async function keyView(
  client: Client,
  job: string,
  name: string,
  isReadOnly: boolean,
): Promise<KeyData> {
  const [{ status }, { state, runs, waiting }] = await Promise.all([
    client.job(job),
    client.inspect(job, name, { limit: RUNS_PER_PAGE }),
  ]);
  const text = state === undefined || isReadOnly ? undefined : inWords(state, 80);
  return {
    isDurable: status.methods !== undefined || state !== undefined,
    state: isReadOnly ? null : text && shortened(text, LONGEST_STATE),
    runs: masked(runs, [status, ...(await followedJobs(client, runs))]).map(listed),
    waiting: waiting.reduce((sum, [, count]) => sum + count, 0),
  };
}

export function listed(whole: Run): ListedOnPage {
  const { event, output: _, exported: _exported, ...rest } = whole;
  const text = toldBy(whole)?.summary ?? (event.encoding ? undefined : payloadOf(whole));
  return {
    ...rest,
    event: { ...event, payload: undefined },
    cause: whole.reason ? causesOf(whole)[1] : undefined,
    brief: text && shortened(text.slice(0, 10 * LONGEST_BRIEF).replace(/\s+/g, ' '), LONGEST_BRIEF),
  };
}

/** That of a durable handler's event is its arguments, as stored text. A listing may have only their start. */
function payloadOf({ event: { method, payload } }: Run): string | undefined {
  if (method === undefined || payload === undefined) return payload;
  try {
    return `(${(decodeValue(payload) as unknown[]).map((each) => inWords(each, Infinity)).join(', ')})`;
  } catch {
    return payload;
  }
}

function inWords(value: unknown, breakLength: number): string {
  return inspect(value, {
    depth: 20,
    maxArrayLength: 1000,
    breakLength,
    compact: breakLength === Infinity || 3,
  });
}

function shortened(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most - 1).replace(/[\ud800-\udbff]$/, '')}…` : text;
}

function toldBy({
  event: { type, payload = '' },
}: Run): Record<string, string | undefined> | undefined {
  // A listing may have only the start of it.
  const isWhole = FOLLOW_UP_TYPES.includes(type) && jsonIn(Buffer.from(payload));
  return isWhole ? JSON.parse(payload) : undefined;
}

function followedBy(follower: Run): RunData['followed'] {
  const { job, runId } = toldBy(follower) ?? {};
  return job && runId ? { job, run: runId } : undefined;
}
