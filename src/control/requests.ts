import { isAbsolute, resolve as resolvePath } from 'node:path';
import { checkDate, checkDelay, invalid } from '../base/argument-checks.js';
import { wallNow } from '../base/clock.js';
import { InvalidArgumentError, LoopdError, messageOf } from '../base/errors.js';
import type { DaemonLog } from '../daemon/log/daemon-log.js';
import { hasEnded, MAX_PAYLOAD_BYTES } from '../engine/runs/run.js';
import type { RunQueue } from '../engine/runs/run-queue.js';
import { type Handlers, text } from './handlers.js';
import type { Requests } from './protocol/protocol.js';
import { type Run, sourceOf } from './protocol/trigger-event.js';
import { type Readable, readingHandlers } from './readings.js';
import { RunWaits } from './run-waits.js';
import type { Answerer, Caller } from './socket/caller.js';

export interface Controlled extends Readable, Pick<Handlers, 'reload' | 'stop'> {
  readonly log: DaemonLog;
}

const SMALL_PAYLOAD = 4096;
const LATEST_DATE = 8.64e15;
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
  const { engine, log, jobs, subscribers } = controlled;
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

  const lookForChanges = () => void subscribers.look().catch(() => {});

  const setPaused = async (job: unknown, paused: boolean) => {
    const { name } = jobs.get(text('the job', job)).config;
    await engine.setPaused(name, paused);
    log.logger.info({ job: name }, paused ? 'paused' : 'resumed');
    lookForChanges();
  };

  const handlers: Handlers = {
    reload: (...args) => controlled.reload(...args).finally(lookForChanges),
    stop: controlled.stop,
    async post({ job, payload, path, delay, at }) {
      if (
        payload !== undefined &&
        Buffer.byteLength(text('the payload', payload)) > MAX_PAYLOAD_BYTES
      ) {
        throw new LoopdError(
          'LIMIT',
          'The payload is larger than the limit of 1 MiB. Post the path of a file instead',
        );
      }
      if (delay !== undefined && at !== undefined)
        throw new InvalidArgumentError('Give a delay or a date, not both');
      const time = wallNow();
      const date = delay === undefined ? at : time + checkDelay('the delay', delay);
      const dueAt = date === undefined ? undefined : checkDate('the date', date);
      if (dueAt !== undefined && Math.abs(dueAt) > LATEST_DATE)
        throw invalid('the date', 'one that a Date can hold', dueAt);
      const due =
        dueAt === undefined ? undefined : delay === undefined ? { date: dueAt } : { delay };
      const event = {
        type: 'post',
        time,
        payload,
        ...(path !== undefined && { path: checkPath(path) }),
      };
      return (await jobs.get(text('the job', job)).submit(event, { source: 'post', due })) as Run;
    },
    ...readingHandlers(controlled),
    wait: ({ run }, caller) => waits.wait(text('the run', run), caller),
    retry: ({ run }, caller) =>
      change(caller, run, async (queue, found) => {
        const { fleetWide } = jobs.get(found.job).config; // There must be something to run it.
        return engine.retry(queue, found, fleetWide.includes(sourceOf(found.event)));
      }),
    async cancel({ run }, caller) {
      const cancelled = await change(caller, run, (queue, found) =>
        engine.cancel(queue, found),
      ).catch((error) => Promise.reject(engine.cancelHere(run, error)));
      if (hasEnded(cancelled)) return cancelled;
      return cancelled.host ? waits.wait(run, caller) : unlessRefused(run, waits.wait(run, caller));
    },
    pause: ({ job }) => setPaused(job, true),
    resume: ({ job }) => setPaused(job, false),
  };

  return async (command, params, caller, notify) => {
    if (!Object.hasOwn(handlers, command))
      throw invalid('the command', `one of ${Object.keys(handlers).join(', ')}`, command);
    return handlers[command as keyof Requests](params as never, caller, notify);
  };
}
