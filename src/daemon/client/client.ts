import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDate } from 'node:util/types';
import { checkDate, invalid } from '../../base/argument-checks.js';
import { InvalidArgumentError, LoopdError, messageOf } from '../../base/errors.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import { NoticeStream } from '../../control/notice-stream.js';
import type { SubscribeOptions } from '../../control/protocol/notices.js';
import { storedOutput } from '../../control/protocol/output-cursor.js';
import type { OutputPage, OutputQuery } from '../../control/protocol/output-types.js';
import type {
  BackfillOptions,
  Changes,
  DaemonStatus,
  HistoryQuery,
  JobDetails,
  KeyReport,
  PostOptions,
  Requests,
} from '../../control/protocol/protocol.js';
import type {
  BackfilledSlot,
  JobOutline,
  OutlineQuery,
} from '../../control/protocol/report-types.js';
import type { BulkResult, RunSelector } from '../../control/protocol/selector-types.js';
import type { ListedRun, Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import { Connection } from '../../control/socket/connection.js';
import type { RunState } from '../../engine/runs/run.js';
import { positionOf } from '../../engine/runs/run-order.js';
import type { BulkVerb } from '../../engine/runs/run-selection.js';
import { connectToDaemon, type Whereabouts, whereaboutsOf } from './find-daemon.js';
import { loadStoredValues } from './late-code.js';
import {
  type BulkOptions,
  changeSelected,
  explainRefusal,
  isBeyondHistory,
  portable,
} from './selecting.js';

export interface ClientOptions {
  /** The daemon's config file. By default it is found as the command finds it. */
  readonly config?: string | undefined;
  /** In place of that, its state folder. A `DurableLooper` in a program has only this. */
  readonly stateDir?: string | undefined;
}

/**
 * Talks to a running daemon, as the `loopd` command does.
 *
 * @example
 * using client = await Client.connect({ config: 'loopd.yaml' });
 * const { id } = await client.post('report', { payload: 'weekly' });
 * console.log((await client.wait(id)).state);
 */
export class Client implements Disposable {
  readonly #connection: Connection;
  readonly #where: Whereabouts;
  /** What has a connection of its own. */
  readonly #others = new Set<NoticeStream | Connection>();

  private constructor(where: Whereabouts, connection: Connection) {
    this.#where = where;
    this.#connection = connection;
  }

  /** Rejects with the code NOT_RUNNING if there is no daemon. */
  static async connect(options: ClientOptions = {}): Promise<Client> {
    warnOfUnknownOptions('Client.connect', options, { config: true, stateDir: true });
    const where = whereaboutsOf(options);
    return new Client(where, new Connection(await connectToDaemon(where)));
  }

  status(): Promise<DaemonStatus> {
    return this.#ask('status', {});
  }

  /** Resolves once the run is on disk. A guard may have skipped it, or added it to a batch. */
  async post(job: string, options: PostOptions = {}): Promise<Run> {
    warnOfUnknownOptions('Client.post', options, {
      payload: true,
      path: true,
      delay: true,
      at: true,
      key: true,
      id: true,
    });
    const { id, ...rest } = options;
    const path = options.path === undefined ? undefined : absolute(options.path);
    const { postId, ...run } = await this.#ask('post', {
      ...rest,
      postId: id,
      job,
      path,
      at: asTime('the date', options.at),
    });
    const lacking =
      (id !== postId && 'an id') ||
      (id === undefined && options.key !== undefined && run.key === undefined && 'a key') ||
      (id === undefined && path !== undefined && run.event.path === undefined && 'a path');
    if (!lacking) return run;
    throw new LoopdError(
      'WRONG_STATE',
      `The daemon is too old to take ${lacking}, and has queued run ${run.id} without it. Restart the daemon`,
    );
  }

  /** Queues a run for each slot that the job's `cron` had in a range, in order. */
  async backfill(job: string, options: BackfillOptions): Promise<BackfilledSlot[]> {
    warnOfUnknownOptions('Client.backfill', options, { from: true, to: true, dryRun: true });
    const { from, to, dryRun } = options;
    return this.#ask('backfill', { job, from: asTime('from', from), to: asTime('to', to), dryRun });
  }

  /** The next page of what one attempt has printed, byte for byte. */
  async output(id: string, options: Omit<OutputQuery, 'run'> = {}): Promise<OutputPage> {
    warnOfUnknownOptions('Client.output', options, { attempt: true, from: true });
    try {
      return await this.#ask('output', { ...options, run: id });
    } catch (error) {
      // An earlier daemon does not know the request.
      if (!messageOf(error).startsWith('Expected the command')) throw error;
      return storedOutput(await this.show(id), options.attempt);
    }
  }

  show(id: string): Promise<Run> {
    return this.#ask('show', { run: id });
  }

  /** The first events of a run that stands for several, without their payloads. */
  batch(id: string): Promise<TriggerEvent[]> {
    return this.#ask('batch', { run: id });
  }

  /** Resolves when the run has ended, after any retries. */
  wait(id: string): Promise<Run> {
    return this.#ask('wait', { run: id });
  }

  /**
   * The matching runs, the latest first. Past 8 MiB they are `abridged`: `show` gives the rest. If Redis
   * is away, a query by only a job and one state leaves out the runs that are there, and any other rejects.
   */
  async history(query: HistoryQuery = {}): Promise<ListedRun[]> {
    warnOfUnknownOptions('Client.history', query, {
      job: true,
      state: true,
      key: true,
      since: true,
      until: true,
      exitCode: true,
      path: true,
      limit: true,
      before: true,
    });
    const { job, state, key, since, until, exitCode, path, limit, before } = query;
    const selector = portable({ job, state, key, since, until, exitCode, path });
    const page = {
      limit,
      before:
        before &&
        ('event' in before
          ? positionOf(before)
          : { ...before, at: asTime('before.at', before.at) }),
    };
    if (!isBeyondHistory(selector))
      return this.#ask('history', { job, state: state as RunState | undefined, ...page });
    return this.#apart((connection) =>
      connection.request<ListedRun[]>('search', { selector, ...page }).catch(explainRefusal),
    );
  }

  /** How many runs match. It rejects if Redis is away, rather than leave out the runs that are there. */
  async count(selector: RunSelector = {}): Promise<number> {
    if (!isObject(selector)) throw invalid('the selector', 'an object', selector);
    return this.#ask('count', { selector: portable(selector) }).catch(explainRefusal);
  }

  /** One key's waiting runs and, for a durable handler, its state. */
  async inspect(
    job: string,
    key: string,
    options: { readonly limit?: number | undefined } = {},
  ): Promise<KeyReport<unknown>> {
    warnOfUnknownOptions('Client.inspect', options, { limit: true });
    const report = await this.#ask('inspect', { job, key, limit: options.limit });
    const { decodeValue } = await loadStoredValues();
    return { ...report, state: report.state && decodeValue(report.state) };
  }

  /** One job's status, and its config. */
  job(name: string): Promise<JobDetails> {
    return this.#ask('job', { job: name });
  }

  /** The latest runs and the coming times of several jobs, in few bytes. */
  async outline(query: OutlineQuery): Promise<JobOutline[]> {
    warnOfUnknownOptions('Client.outline', query, {
      jobs: true,
      limit: true,
      ended: true,
      until: true,
    });
    return this.#ask('outline', { ...query, until: asTime('until', query.until) });
  }

  /** Resolves once no change can be missed. It has a connection of its own, which `close` ends too. */
  async subscribe(options: SubscribeOptions = {}): Promise<NoticeStream> {
    warnOfUnknownOptions('Client.subscribe', options, { job: true, run: true, output: true });
    const socket = await connectToDaemon(this.#where);
    const stream = await NoticeStream.open(socket, options);
    this.#others.add(stream);
    socket.once('close', () => this.#others.delete(stream));
    return stream;
  }

  retry(id: string): Promise<Run>;
  /** Retries the matching runs, in the order in which they first came. With no `state`, those that failed. */
  retry(selector: BulkOptions): Promise<BulkResult>;
  retry(which: string | BulkOptions, ...others: unknown[]): Promise<Run | BulkResult> {
    if (isObject(which)) return this.#changeSelected('retry', which, others);
    return this.#ask('retry', { run: which });
  }

  /** Resolves when the run is over. */
  cancel(id: string): Promise<Run>;
  /** Cancels the matching runs that are waiting or running, and resolves when they are over. */
  cancel(selector: BulkOptions): Promise<BulkResult>;
  cancel(which: string | BulkOptions, ...others: unknown[]): Promise<Run | BulkResult> {
    if (isObject(which)) return this.#changeSelected('cancel', which, others);
    return this.#ask('cancel', { run: which });
  }

  /** Deletes the matching runs that have ended. */
  purge(selector: BulkOptions): Promise<BulkResult>;
  async purge(selector: BulkOptions, ...others: unknown[]): Promise<BulkResult> {
    if (!isObject(selector)) throw invalid('the selector', 'an object', selector);
    return this.#changeSelected('purge', selector, others);
  }

  /** Events are still queued, and no run starts. */
  async pause(job: string): Promise<void> {
    await this.#ask('pause', { job });
  }

  async resume(job: string): Promise<void> {
    await this.#ask('resume', { job });
  }

  reload(): Promise<Changes> {
    return this.#ask('reload', {});
  }

  /** Resolves when the daemon has stopped, and its process is gone. */
  async stop(): Promise<void> {
    const { pid, exits } = await this.#ask('stop', {});
    const { findProcess } = await import('../os/process-table.js');
    const started = findProcess(pid)?.started;
    await this.#connection.closed;
    // The pid is only looked at, never signalled. In another container it is not even ours to look
    // at.
    const lingers = () => {
      const now = findProcess(pid);
      return now !== undefined && now.started === started && !now.zombie;
    };
    for (let tries = 0; exits && tries < 2000 && lingers(); tries++) await sleep(5);
  }

  close(): void {
    this.#connection.close();
    for (const other of this.#others) other.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #changeSelected(verb: BulkVerb, options: BulkOptions, others: readonly unknown[]) {
    // To ignore a `{ dryRun: true }` there would change the runs.
    if (others.some(isObject))
      throw new InvalidArgumentError(`Client.${verb} takes its options in the selector itself`);
    return this.#apart((connection) => changeSelected(connection, verb, options));
  }

  /** Long work has a connection of its own, so that this client's other requests do not wait for it. */
  async #apart<T>(use: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = new Connection(await connectToDaemon(this.#where));
    if (this.#connection.isClosed) connection.close();
    this.#others.add(connection);
    try {
      return await use(connection);
    } finally {
      this.#others.delete(connection);
      connection.close();
    }
  }

  #ask<K extends keyof Requests>(command: K, params: Requests[K][0]): Promise<Requests[K][1]> {
    return this.#connection.request(command, params);
  }
}

function isObject(given: unknown): given is object {
  return typeof given === 'object' && given !== null;
}

function absolute(path: string): string {
  // An empty one, as from a variable that is not set, would resolve to the current folder.
  if (typeof path === 'string' && path !== '') return resolve(path);
  throw invalid('the path', 'the path of a file', path);
}

/** JSON would make text of a date. */
function asTime<T>(what: string, time: T | Date): T | number {
  return isDate(time) ? checkDate(what, new Date(time)) : time;
}
