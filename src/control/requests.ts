import { isAbsolute, resolve as resolvePath } from 'node:path';
import { checkCount, checkDate, checkDelay, invalid } from '../base/argument-checks.js';
import { wallNow } from '../base/clock.js';
import { InvalidArgumentError, LoopdError, messageOf } from '../base/errors.js';
import { loadOnce } from '../base/installation.js';
import { checkDue, checkId, checkKey } from '../engine/runs/key-checks.js';
import { checkPayloadSize } from '../engine/runs/large-payloads.js';
import { hasEnded } from '../engine/runs/run.js';
import type { RunQueue } from '../engine/runs/run-queue.js';
import type { BulkVerb } from '../engine/runs/run-selection.js';
import { type Handlers, text } from './handlers.js';
import { type KeyOwner, keyHandlers } from './key-requests.js';
import { storedOutput } from './protocol/output-cursor.js';
import type { OutputPage, OutputQuery } from './protocol/output-types.js';
import type { Requests } from './protocol/protocol.js';
import type { Run } from './protocol/trigger-event.js';
import { checkPage, jobsNamed, type Readable, readingHandlers } from './readings.js';
import { getJob } from './reports/served-jobs.js';
import { RunWaits } from './run-waits.js';
import type { Selections } from './selections.js';
import type { Answerer, Caller } from './socket/caller.js';

export interface Controlled extends Readable, KeyOwner, Pick<Handlers, 'reload' | 'stop'> {
  /** A looper in a program keeps no output. */
  readOutput?(query: OutputQuery): Promise<OutputPage>;
}

const SMALL_PAYLOAD = 4096;
const LONGEST_PATH = 4096;

/** The daemon's own folder would mean nothing to the sender. */
function checkPath(given: unknown): string {
  const path = text('the path', given);
  if (isAbsolute(path) && !path.includes('\0') && Buffer.byteLength(path) < LONGEST_PATH)
    return resolvePath(path);
  throw invalid('the path', 'the absolute path of a file', path.slice(0, 200));
}

/** Checks and carries out the requests of the control socket. */
export function answerRequests(controlled: Controlled): Answerer {
  const { engine, jobs, subscribers } = controlled;
  const waits = new RunWaits(engine.history, (id) => engine.find(id), engine.redis !== undefined);

  /** The change of a small run does not keep its turn, so that many can share one commit. */
  const change = <T>(
    caller: Caller,
    id: unknown,
    work: (queue: RunQueue, run: Run) => Promise<T>,
  ) =>
    new Promise<T>((resolve, reject) => {
      const begin = async () => {
        const [queue, run] = await engine.locate(text('the run', id));
        const changed = work(queue, run).then(resolve, reject);
        if ((run.event.payload?.length ?? 0) > SMALL_PAYLOAD) await changed;
      };
      caller.inTurn('run', begin).catch(reject);
    });

  /** The end of a run that is being cancelled cannot be stored until the disk has room. */
  const unlessRefused = (id: string, ended: Promise<Run>) =>
    new Promise<Run>((resolve, reject) => {
      const risk = 'If the daemon stops before there is room, the run may be tried again';
      const refusals = engine.database.refused.connect((error) =>
        reject(
          new LoopdError('STORE_FAILED', `${messageOf(error)} Run ${id} is being ended. ${risk}`),
        ),
      );
      ended.then(resolve, reject).finally(() => refusals.close());
    });

  const untilEnded = async (run: Run, caller: Caller) => {
    if (hasEnded(run)) return run;
    const ended = waits.wait(run.id, caller);
    return run.host ? ended : unlessRefused(run.id, ended);
  };

  const selections = loadOnce<Selections>(() =>
    import('./selections.js').then(
      ({ Selections }) =>
        new Selections({
          engine,
          jobs,
          untilEnded,
          jobsNamed: (job) => jobsNamed(controlled, job),
          onPurged: (job) => subscribers.tellOfJob(job),
        }),
    ),
  );
  const interruptions = new WeakMap<Caller, AbortController>();
  const interruptionOf = (caller: Caller) => {
    const controller = interruptions.get(caller) ?? new AbortController();
    interruptions.set(caller, controller);
    return controller;
  };
  const changeSelected =
    (verb: BulkVerb): Handlers['purge'] =>
    async (request, caller, notify) =>
      (await selections()).change(verb, request, caller, notify, interruptionOf(caller).signal);

  const lookForChanges = () => void subscribers.look().catch(() => {});

  const setPaused = async (job: unknown, paused: boolean) => {
    const { name } = getJob(jobs, text('the job', job)).settings;
    await engine.setPaused(name, paused);
    engine.log.logger.info({ job: name }, paused ? 'paused' : 'resumed');
    lookForChanges();
  };

  const handlers: Handlers = {
    reload: (...args) => controlled.reload(...args).finally(lookForChanges),
    stop: controlled.stop,
    async post({ job, payload, path, delay, at, key, postId }) {
      if (payload !== undefined) checkPayloadSize(text('the payload', payload));
      if (delay !== undefined && at !== undefined)
        throw new InvalidArgumentError('Give a delay or a date, not both');
      const time = wallNow();
      const dated = at === undefined ? at : { date: checkDate('the date', at) };
      const due = delay === undefined ? dated : { delay: checkDelay('the delay', delay) };
      const event = {
        type: 'post',
        time,
        payload,
        ...(path !== undefined && { path: checkPath(path) }),
      };
      const run = await getJob(jobs, text('the job', job)).post(event, {
        due: due && checkDue(due, time),
        key: key === undefined ? key : checkKey(key),
        id: postId === undefined ? postId : checkId(postId),
      });
      return postId === undefined ? run : { ...run, postId };
    },
    async backfill({ job, from, to, dryRun }) {
      const dateOf = (what: string, date: Date | number | string) =>
        typeof date === 'string' ? date : checkDate(what, date);
      const found = getJob(jobs, text('the job', job));
      return found.backfill(dateOf('from', from), dateOf('to', to), Boolean(dryRun));
    },
    async output({ run, attempt, from = 0 }, caller) {
      if (!Number.isSafeInteger(from) || from < 0) throw invalid('from', 'a whole number', from);
      if (attempt !== undefined) checkCount('the attempt', attempt);
      const query = { run: text('the run', run), attempt, from };
      return caller.inTurn(
        'run',
        async () =>
          controlled.readOutput?.(query) ?? storedOutput(await engine.find(query.run), attempt),
      );
    },
    ...readingHandlers(controlled),
    ...keyHandlers(controlled),
    wait: ({ run }, caller) => waits.wait(text('the run', run), caller),
    retry: ({ run }, caller) =>
      change(caller, run, async (queue, found) => {
        // There must be something to run it.
        return engine.retry(queue, found, getJob(jobs, found.job).isShared(found));
      }),
    async cancel({ run }, caller) {
      const cancelled = await change(caller, run, (queue, found) =>
        engine.cancel(queue, found),
      ).catch((error) => Promise.reject(engine.cancelHere(run, error)));
      return untilEnded(cancelled, caller);
    },
    search: async ({ selector, ...page }, caller) =>
      (await selections()).search(selector, checkPage(page), caller),
    count: async ({ selector }, caller) => (await selections()).count(selector, caller),
    retrySelected: changeSelected('retry'),
    cancelSelected: changeSelected('cancel'),
    purge: changeSelected('purge'),
    interrupt: async (_, caller) => interruptionOf(caller).abort(),
    pause: ({ job }) => setPaused(job, true),
    resume: ({ job }) => setPaused(job, false),
  };

  return async (command, params, caller, notify) => {
    if (!Object.hasOwn(handlers, command))
      throw invalid('the command', `one of ${Object.keys(handlers).join(', ')}`, command);
    return handlers[command as keyof Requests](params as never, caller, notify);
  };
}
