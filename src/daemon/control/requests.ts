import { isAbsolute, resolve as resolvePath } from 'node:path';
import { checkDate, checkDelay, invalid } from '../../base/argument-checks.js';
import { wallNow } from '../../base/clock.js';
import { codeOf, InvalidArgumentError, LoopdError, messageOf } from '../../base/errors.js';
import type { HandoverTable } from '../../engine/local/handover-table.js';
import type { Executor } from '../../engine/runs/executor.js';
import type { History } from '../../engine/runs/history.js';
import { hasEnded, MAX_PAYLOAD_BYTES, PAYLOAD_CUT, type Run } from '../../engine/runs/run.js';
import { CANCELLED, type RunQueue } from '../../engine/runs/run-queue.js';
import type { DaemonLog } from '../log/daemon-log.js';
import type { Answerer, Caller } from './caller.js';
import { type Handlers, text } from './handlers.js';
import type { Requests } from './protocol.js';
import { type Readable, readingHandlers } from './readings.js';
import { RunWaits } from './run-waits.js';

export interface Controlled extends Readable, Pick<Handlers, 'reload' | 'stop'> {
  readonly history: History;
  readonly executor: Executor;
  readonly handovers: HandoverTable | undefined;
  readonly log: DaemonLog;
  readonly queues: readonly RunQueue[];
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
  const { history, executor, handovers, log, jobs, reports, queues, subscribers } = controlled;
  const find = async (id: string) => (await reports.locate(id))[1];
  const waits = new RunWaits(history, find, queues.length > 1);

  /** The change of a small run does not keep its turn, so that many can share one commit. */
  const change = <T>(
    caller: Caller,
    id: unknown,
    work: (queue: RunQueue, run: Run) => Promise<T>,
  ) =>
    new Promise<T>((resolve, reject) => {
      const begin = async () => {
        const [queue, run] = await reports.locate(text('the run', id));
        const changed = work(queue, run).then(resolve, reject);
        if ((run.event.payload?.length ?? 0) > SMALL_PAYLOAD) await changed;
      };
      caller.inTurn('run', begin).catch(reject);
    });

  /** Follows a run that goes on to Redis meanwhile. */
  const cancel = async (queue: RunQueue, run: Run): Promise<Run> => {
    try {
      return await queue.cancel(run);
    } catch (error) {
      if (run.state !== 'forwarding' || !(await handovers?.whenSettled(run))) throw error;
      const [nowIn, moved] = await reports.locate(run.id);
      if (moved.state === 'forwarding' && codeOf(error) !== 'REDIS_AWAY') throw error;
      return cancel(nowIn, moved);
    }
  };

  const lookForChanges = () => void subscribers.look().catch(() => {});

  const setPaused = async (job: unknown, paused: boolean) => {
    const { name } = jobs.get(text('the job', job)).config;
    for (const queue of queues.toReversed()) await queue.setPaused(name, paused);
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
      const due = date === undefined ? undefined : checkDate('the date', date);
      if (due !== undefined && Math.abs(due) > LATEST_DATE)
        throw invalid('the date', 'one that a Date can hold', due);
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
        jobs.get(found.job); // There must be something to run it.
        if (found.event.payloadCut)
          throw new LoopdError('WRONG_STATE', `Cannot retry run ${found.id}: ${PAYLOAD_CUT}`);
        return queue.retry(found);
      }),
    async cancel({ run }, caller) {
      const cancelled = await change(caller, run, cancel).catch((error) => {
        if (codeOf(error) !== 'REDIS_AWAY' || !executor.abort(run, CANCELLED)) throw error;
        const risk = 'If Redis stays away for stalledAfter, another daemon may still retry it';
        throw new LoopdError(
          'REDIS_AWAY',
          `${messageOf(error)}. Run ${run} is being ended here. ${risk}`,
        );
      });
      return hasEnded(cancelled) ? cancelled : waits.wait(run, caller);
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
