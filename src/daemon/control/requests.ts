import { checkCount, checkDate, checkDelay, invalid } from '../../looper/argument-checks.js';
import { codeOf, InvalidArgumentError, LoopdError } from '../../looper/errors.js';
import { timeline } from '../../looper/time/timeline.js';
import { MOST_PAYLOAD_BYTES } from '../config/config.js';
import type { Core } from '../core.js';
import type { JobSet } from '../job-set.js';
import { CANCELLED, type RunQueue } from '../queue/run-queue.js';
import { hasEnded, RUN_STATES, type Run } from '../run.js';
import type { Requests } from './protocol.js';
import type { Reports } from './reports.js';
import type { Answerer } from './server.js';

type Handlers = {
  [K in keyof Requests]: (params: Requests[K][0], gone: AbortSignal) => Promise<Requests[K][1]>;
};

export interface Controlled extends Pick<Handlers, 'status' | 'reload' | 'stop'> {
  readonly core: Core;
  readonly jobs: JobSet;
  readonly reports: Reports;
  readonly queues: readonly RunQueue[];
}

const MOST_LISTED = 10_000;
const LATEST_DATE = 8.64e15;
/** A run in Redis can end on a daemon that tells us nothing. */
const WAIT_POLL_MS = 250;

function text(what: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw invalid(what, 'text', value);
}

/** Checks and carries out the requests of the control socket. */
export function answerRequests({
  core,
  jobs,
  reports,
  queues,
  status,
  reload,
  stop,
}: Controlled): Answerer {
  const show = async (id: unknown) => (await reports.locate(text('the run', id)))[1];

  const wait = (id: string, gone: AbortSignal) =>
    new Promise<Run>((resolve, reject) => {
      const settle = (run: Run) => run.id === id && hasEnded(run) && end(() => resolve(run));
      const look = () =>
        show(id).then(
          settle,
          (error) => codeOf(error) !== 'REDIS_AWAY' && end(() => reject(error)),
        );
      const subscription = core.history.ended.connect(settle, { signal: gone });
      const poll = setInterval(look, WAIT_POLL_MS).unref();
      subscription.onClose(() => clearInterval(poll));
      const end = (finish: () => void) => {
        subscription.close();
        finish();
      };
      void look();
    });

  const setPaused = async (job: unknown, paused: boolean) => {
    const { name } = jobs.get(text('the job', job)).config;
    for (const queue of queues.toReversed()) await queue.setPaused(name, paused);
    core.log.logger.info({ job: name }, paused ? 'paused' : 'resumed');
  };

  const handlers: Handlers = {
    status,
    reload,
    stop,
    async post({ job, payload, delay, at }) {
      if (
        payload !== undefined &&
        Buffer.byteLength(text('the payload', payload)) > MOST_PAYLOAD_BYTES
      ) {
        throw new LoopdError(
          'LIMIT',
          'The payload is larger than the limit of 1 MiB. Post the path of a file instead',
        );
      }
      if (delay !== undefined && at !== undefined)
        throw new InvalidArgumentError('Give a delay or a date, not both');
      const time = timeline.wallNow();
      const due = delay === undefined ? at : time + checkDelay('the delay', delay);
      if (due !== undefined && Math.abs(checkDate('the date', due)) > LATEST_DATE)
        throw invalid('the date', 'one that a Date can hold', due);
      return (await jobs
        .get(text('the job', job))
        .submit({ type: 'post', time, payload }, { source: 'post', due })) as Run;
    },
    show: ({ run }) => show(run),
    wait: ({ run }, gone) => wait(run, gone),
    async history({ job, state, limit = 20 }) {
      if (state !== undefined && !RUN_STATES.includes(state))
        throw invalid('the state', `one of ${RUN_STATES.join(', ')}`, state);
      const known = reports.jobNames();
      const names =
        job === undefined
          ? known
          : [known.includes(job) ? job : jobs.get(text('the job', job)).config.name];
      return reports.history(
        names,
        state && [state],
        Math.min(checkCount('the limit', limit), MOST_LISTED),
      );
    },
    async retry({ run }) {
      const [queue, { job }] = await reports.locate(text('the run', run));
      jobs.get(job); // There must be something to run it.
      return queue.retry(run);
    },
    async cancel({ run }, gone) {
      const [queue] = await reports.locate(text('the run', run));
      const abort = () => core.executor.abort(run, CANCELLED) && wait(run, gone);
      // It may start while the request is on its way to the disk.
      return abort() || queue.cancel(run).catch((error) => abort() || Promise.reject(error));
    },
    pause: ({ job }) => setPaused(job, true),
    resume: ({ job }) => setPaused(job, false),
  };

  return async (command, params, gone) => {
    if (!Object.hasOwn(handlers, command))
      throw invalid('the command', `one of ${Object.keys(handlers).join(', ')}`, command);
    return handlers[command as keyof Requests](params as never, gone);
  };
}
