import { checkCount, checkDate, invalid } from '../base/argument-checks.js';
import { wallNow } from '../base/clock.js';
import { codeOf, LoopdError } from '../base/errors.js';
import type { Engine } from '../engine/engine.js';
import { checkKey } from '../engine/runs/key-checks.js';
import { MAX_LISTED } from '../engine/runs/listing.js';
import { RUN_STATES } from '../engine/runs/run.js';
import { type Handlers, text } from './handlers.js';
import type { SubscriptionStart } from './protocol/notices.js';
import type { DaemonStatus, HistoryPage } from './protocol/protocol.js';
import { outlineOf } from './reports/outlines.js';
import type { Reports } from './reports/reports.js';
import { getJob, type ServedJobs } from './reports/served-jobs.js';
import { GONE } from './run-waits.js';
import type { Caller, Reading } from './socket/caller.js';
import type { Subscribers } from './subscribers.js';

export interface Readable {
  readonly engine: Engine;
  readonly jobs: ServedJobs;
  readonly reports: Reports;
  readonly subscribers: Subscribers;
  readonly about: Pick<SubscriptionStart, 'logFile' | 'hasFleet'>;
  status(): Promise<DaemonStatus>;
}

type ReadingName =
  'status' | 'show' | 'batch' | 'history' | 'job' | 'inspect' | 'outline' | 'subscribe';

const MAX_OUTLINED_JOBS = 100;
const MAX_OUTLINED_RUNS = 500;
const MAX_EVENTS_LISTED = 1000;
const LONGEST_ID = 100;

/** It may be that of a job which has left the config. */
function knownJob({ jobs, reports }: Readable, given: unknown): string {
  const name = text('the job', given);
  const isFormer = !jobs.find(name) && reports.jobNames().includes(name);
  return isFormer ? name : getJob(jobs, name).settings.name;
}

/** The one that is named, or else all. */
export function jobsNamed(daemon: Readable, given: unknown): string[] {
  return given === undefined ? daemon.reports.jobNames() : [knownJob(daemon, given)];
}

export function checkPage({ limit = 20, before }: HistoryPage) {
  return {
    limit: Math.min(checkCount('the limit', limit), MAX_LISTED),
    before:
      before === undefined
        ? undefined
        : {
            at: checkDate('before.at', before?.at),
            id: text('before.id', before.id).slice(0, LONGEST_ID),
          },
  };
}

/** Checks and answers the requests that change nothing. */
export function readingHandlers(daemon: Readable): Pick<Handlers, ReadingName> {
  const { engine, jobs, reports, subscribers } = daemon;
  const subscribed = new WeakSet<Caller>();

  /** Unlike a change, a reading is not made for a client that has gone. */
  const read = <T>(caller: Caller, reading: Reading, work: () => Promise<T>) =>
    caller.inTurn(reading, () => (caller.isGone ? Promise.reject(GONE) : work()));

  const jobName = (given: unknown) => knownJob(daemon, given);

  /** A run that is not known has no job to hear about. */
  const jobOfRun = (id: string) =>
    engine.find(id).then(
      (run) => run.job,
      (error) => (codeOf(error) === 'NOT_RUNNING' ? Promise.reject(error) : undefined),
    );

  return {
    status: (_, caller) => read(caller, 'status', daemon.status),
    show: ({ run }, caller) => read(caller, 'run', async () => engine.find(text('the run', run))),
    batch: ({ run }, caller) =>
      read(caller, 'run', async () => {
        const [queue, found] = await engine.locate(text('the run', run));
        const events =
          found.events > 1 ? await queue.eventsOf(found, MAX_EVENTS_LISTED) : [found.event];
        return events.map(({ payload: _, ...event }) => event);
      }),
    async history({ job, state, ...page }, caller) {
      if (state !== undefined && !RUN_STATES.includes(state))
        throw invalid('the state', `one of ${RUN_STATES.join(', ')}`, state);
      const query = {
        jobs: jobsNamed(daemon, job),
        states: state ? [state] : RUN_STATES,
        ...checkPage(page),
      };
      return read(caller, 'listing', () => engine.list(query));
    },
    async job({ job }, caller) {
      const name = jobName(job);
      const status = await read(caller, 'status', () => reports.jobStatus(name));
      const { redis, redisProblem } = engine.redis?.status() ?? {};
      return { status, redis, redisProblem, config: jobs.find(name)?.shownConfig() };
    },
    async inspect({ job: given, key, limit = 20 }, caller) {
      const [job, most] = [jobName(given), Math.min(checkCount('the limit', limit, 0), MAX_LISTED)];
      // It is read in a write, which must take its place among the client's changes now.
      const stored = engine.readKey(job, checkKey(key), most);
      stored.catch(() => {});
      return read(caller, 'run', async () => ({ job, key, ...(await stored) }));
    },
    async outline({ jobs: given, limit = 20, ended, until }, caller) {
      if (!Array.isArray(given) || given.length > MAX_OUTLINED_JOBS)
        throw invalid('the jobs', `a list of up to ${MAX_OUTLINED_JOBS} names`, given);
      const query = {
        jobs: given.map(jobName),
        limit: Math.min(checkCount('the limit', limit), MAX_OUTLINED_RUNS),
        ended,
        until: until === undefined ? undefined : checkDate('until', until),
      };
      return read(caller, 'listing', async () => {
        const outlines = [];
        for (const name of query.jobs)
          outlines.push(await outlineOf(name, jobs.find(name), query, engine));
        return outlines;
      });
    },
    async subscribe(options, caller, notify) {
      const run = options.run === undefined ? undefined : text('the run', options.run);
      const given =
        options.job === undefined ? undefined : text('the job', options.job).normalize();
      if (subscribed.has(caller))
        throw new LoopdError('LIMIT', 'A connection can have one subscription');
      subscribed.add(caller);
      const job = given ?? (run === undefined ? undefined : await jobOfRun(run));
      await subscribers.prepare();
      if (caller.isGone) throw GONE;
      notify({ type: 'start', time: wallNow(), ...daemon.about } satisfies SubscriptionStart);
      const end = subscribers.add({ job, run, output: options.output === true }, notify);
      await new Promise<void>((resolve) => caller.onGone(resolve));
      end();
      throw GONE;
    },
  };
}
