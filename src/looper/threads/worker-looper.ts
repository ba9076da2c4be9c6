import { checkCount, checkFunction, invalid } from '../../base/argument-checks.js';
import { systemNow } from '../../base/clock.js';
import { ClosedError, InvalidArgumentError, WorkerDiedError } from '../../base/errors.js';
import { type OptionKeys, warnOfUnknownOptions } from '../../base/unknown-options.js';
import { type HandlerRef, targetOf } from '../handler-ref.js';
import { DEFAULT_CAPACITY } from '../queue/dispatcher.js';
import { busyShare, type LooperStats } from '../runtime/activity.js';
import { DEFAULT_CAPACITY_BYTES, runtime } from '../runtime/thread-runtime.js';
import { type CloseOptions, readCloseOptions, type Target } from '../target.js';
import { Deadline } from '../time/deadline.js';
import { Link } from '../transport/link.js';
import type { Capacity } from '../transport/protocol.js';
import type { RemoteMailbox } from '../transport/remote-mailbox.js';
import { registerErrorClasses } from '../wire/listed-errors.js';
import { snapshot } from '../wire/snapshot.js';
import {
  type DescribedLocation,
  type HandlerClass,
  type HandlerModule,
  type HandlerSource,
  locate,
} from './handler-source.js';
import { checkNotRecursive } from './launch.js';
import { type RestartOptions, RestartPolicy } from './restart-policy.js';
import { SpawnedHandlers } from './spawned-handlers.js';
import { type Placement, SupervisedHandler } from './supervision.js';
import { checkWorkerSettings, type WorkerSettings } from './worker-settings.js';
import { WorkerThread } from './worker-thread.js';

export interface WorkerLooperOptions extends WorkerSettings {
  /** How many events each posting thread may have pending. Default 4,194,304. */
  readonly capacity?: number | undefined;
  /** How many bytes their arguments may hold. Default 1 GiB; at most 4 GiB. */
  readonly capacityBytes?: number | undefined;
  /** Replaces a thread that dies, with new instances of its handlers. Default: no. */
  readonly restart?: boolean | RestartOptions | undefined;
  /** Hears of every death. By default, one that no pending call reports in full is printed. */
  readonly onDeath?: ((error: WorkerDiedError) => void) | undefined;
}

/** @internal */
export const WORKER_OPTIONS: OptionKeys<WorkerLooperOptions> = {
  capacity: true,
  capacityBytes: true,
  restart: true,
  onDeath: true,
  resourceLimits: true,
  env: true,
  execArgv: true,
  argv: true,
  name: true,
  supervisor: 'hidden',
};

/** The methods of a handler that is spawned by its module, unless a type is given. */
export type UnknownMethods = Record<string, (...args: unknown[]) => unknown>;

// The shared counters are 32 bits wide.
const MAX_EVENTS = 2 ** 30;
const MAX_BYTES = 2 ** 32;

const placements = new WeakMap<Target, Placement>();

/**
 * A worker thread for any number of handlers. It starts with the first `spawn`.
 *
 * @example
 * await using looper = new WorkerLooper({ restart: true });
 * const parser = await looper.spawn(Parser, 'utf-8');
 */
export class WorkerLooper implements AsyncDisposable {
  readonly #options: WorkerLooperOptions;
  readonly #capacity: Capacity;
  readonly #policy: RestartPolicy;
  readonly #handlers = new SpawnedHandlers();
  /** What its threads before the present one did. */
  readonly #past = { completed: 0, busyMs: 0 };
  #bornAt = 0;
  #firstModule = '';
  #eventsOutliveThread = false;
  readonly #closed: Promise<void>;
  #finishClosing = () => {};
  #closing = false;
  #ended = false;
  #alone = false;
  #lastId = 0;
  #thread: WorkerThread | undefined;
  /** The thread can be terminated after it has dropped its events, and before it has told of that. */
  #pendingAtClose = 0;
  #backoff: Deadline | undefined;

  constructor(options: WorkerLooperOptions = {}) {
    warnOfUnknownOptions('WorkerLooper', options, WORKER_OPTIONS);
    const { capacity = DEFAULT_CAPACITY, capacityBytes = DEFAULT_CAPACITY_BYTES } = options;
    const events = capacity === Infinity ? MAX_EVENTS : checkCount('capacity', capacity);
    if (checkCount('capacityBytes', capacityBytes) > MAX_BYTES) {
      throw invalid('capacityBytes', 'at most 4 GiB', capacityBytes);
    }
    checkWorkerSettings(options);
    if (options.onDeath) checkFunction('onDeath', options.onDeath);
    this.#options = options;
    this.#capacity = { events: Math.min(events, MAX_EVENTS), words: Math.ceil(capacityBytes / 4) };
    this.#policy = new RestartPolicy(options.restart ?? false);
    this.#closed = new Promise((resolve) => {
      this.#finishClosing = resolve;
    });
  }

  /** Spawns a handler on a thread that ends with it. @internal */
  static async spawnAlone<T>(source: HandlerSource, args: unknown[]): Promise<HandlerRef<T>> {
    const looper = new WorkerLooper();
    looper.#alone = true;
    try {
      const ref = await looper.spawnFrom<T>(source, args);
      (targetOf(ref) as RemoteMailbox).closeThread = (drain, timeout) =>
        looper.#close(drain, timeout);
      return ref;
    } catch (error) {
      await looper.#close(false, 1000);
      throw error;
    }
  }

  /** A thread of a pool. If it is restarted, even its keyed events go on. @internal */
  static forPool(options: WorkerLooperOptions): WorkerLooper {
    const looper = new WorkerLooper(options);
    looper.#eventsOutliveThread = Boolean(options.restart);
    if (options.restart) looper.#handlers.keepAll();
    return looper;
  }

  /** @param ref What `spawn` has returned on this thread. @internal */
  static supervise(ref: HandlerRef): SupervisedHandler {
    return new SupervisedHandler(ref, placements.get(targetOf(ref)) as Placement);
  }

  /** Constructs the handler on this looper's thread, with a copy of `args`. */
  spawn<T, A extends unknown[]>(
    Class: HandlerClass<T, A>,
    ...args: NoInfer<A>
  ): Promise<HandlerRef<T>>;
  spawn<T = UnknownMethods>(
    source: HandlerModule & { readonly prototype?: undefined },
    ...args: unknown[]
  ): Promise<HandlerRef<T>>;
  spawn(source: HandlerSource, ...args: unknown[]): Promise<HandlerRef> {
    return this.spawnFrom(source, args);
  }

  /** Closes every handler, then ends the thread. At the timeout it is terminated. */
  close(options?: CloseOptions): Promise<void> {
    return this.#close(...readCloseOptions(options));
  }

  /** What the thread is doing. It is read from shared memory, so a stuck thread can tell too. */
  stats(): LooperStats {
    const thread = this.#ended ? undefined : this.#thread;
    const busyMs = this.#past.busyMs + (thread?.activity.busyMs ?? 0);
    return {
      pending: thread ? Math.max(thread.activity.pending + thread.link.outbox.unread, 0) : 0,
      completed: this.#past.completed + (thread?.activity.completed ?? 0),
      busy: busyShare(busyMs, this.#bornAt),
      busyMs,
      running: thread?.activity.running ?? [],
    };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#close(true, Infinity);
  }

  /** Spawns the host that a class names. See `DescribedLocation`. @internal */
  spawnHost<T>(source: HandlerSource, likelyName: string, args: unknown[]): Promise<HandlerRef<T>> {
    return this.spawnFrom(source, args, undefined, { isHosted: true, likelyName });
  }

  /** @param spareArgs Makes the copy of `args` for later instances, which a pool shares. @internal */
  async spawnFrom<T>(
    source: HandlerSource,
    args: unknown[],
    spareArgs = () => snapshot(args),
    hosted?: Pick<DescribedLocation, 'isHosted' | 'likelyName'>,
  ): Promise<HandlerRef<T>> {
    if (this.#closing) throw new ClosedError('The WorkerLooper is closed');
    const location = { ...locate(source), ...hosted };
    checkNotRecursive(location.url);
    if (typeof source === 'function') registerErrorClasses(source);
    const spare = spareArgs();
    if (!this.#thread) {
      this.#firstModule = location.url;
      this.#bornAt = systemNow();
      this.#newThread().start();
    }
    const { link } = this.#thread as WorkerThread;
    const order = { id: ++this.#lastId, location, args };
    runtime.hold(); // A worker that is loading a module has no work to report.
    try {
      const adopt = (mailbox: RemoteMailbox) =>
        this.#adopt(mailbox, hosted ? undefined : source, location.url);
      return (await this.#handlers.spawn(link, order, spare, adopt)) as HandlerRef<T>;
    } finally {
      runtime.release();
    }
  }

  #adopt(mailbox: RemoteMailbox, source: HandlerSource | undefined, url: string): void {
    placements.set(mailbox, { url, thread: () => this.#thread as WorkerThread });
    if (typeof source === 'function') mailbox.prototype = source.prototype;
    if (this.#closing) mailbox.markClosed(true);
    mailbox.replaceThread = (cause) => this.#replaceThread(cause);
  }

  #close(drain: boolean, timeout: number): Promise<void> {
    if (!this.#closing) {
      if (!drain) this.#pendingAtClose = this.#thread?.activity.ownPending ?? 0;
      // A worker that is on its way out has no work to report.
      runtime.hold();
      void this.#closed.then(() => runtime.release());
    }
    this.#closing = true;
    this.#thread?.link.outbox.tell('shutDown', drain);
    this.#handlers.markClosed(drain);
    const waitsForRestart = this.#backoff !== undefined;
    const hasWork = drain && this.#thread !== undefined && this.#thread.link.outbox.pending > 0;
    if (!this.#thread || (waitsForRestart && !hasWork))
      this.#end(new ClosedError('The WorkerLooper is closed'));
    else if (waitsForRestart) this.#startAgain();
    const deadline = new Deadline(timeout, () => {
      const reason = `The worker did not close within ${timeout} ms, and was terminated`;
      this.#thread?.terminate();
      // An alarm can fire while the link is being read.
      queueMicrotask(() => {
        runtime.readLinksNow();
        this.#end(new ClosedError(reason));
      });
    });
    void this.#closed.then(() => deadline.cancel());
    return this.#closed;
  }

  #newThread(): WorkerThread {
    const firstModule = this.#firstModule;
    const options = { capacity: this.#capacity, firstModule, alone: this.#alone };
    this.#thread = new WorkerThread(options, this.#options, (cause) => this.#onExit(cause));
    return this.#thread;
  }

  #onExit(cause: unknown): void {
    if (this.#ended) return;
    // Node refused the settings, and would again.
    if (cause instanceof InvalidArgumentError) {
      this.#end(cause);
      return;
    }
    const { link, startedAt, activity } = this.#thread as WorkerThread;
    const mayRestart = cause !== undefined && !this.#closing;
    const delay = mayRestart ? this.#policy.nextDelay(startedAt) : undefined;
    const sendOn = link.rescue(delay !== undefined);
    const eventsGoOn = delay !== undefined && this.#eventsOutliveThread;
    const recalled = eventsGoOn ? this.#handlers.recallEvents() : undefined;
    const { pending, awaited, hasPosted } = link.outbox;
    const error = new WorkerDiedError(cause ?? 'it had closed', pending, activity.ownPending);
    if (cause === undefined) {
      // Posts that crossed with the handler closing itself.
      if (pending > 0 && hasPosted) Link.reportLoss(error);
      this.#end(new ClosedError('The worker has closed'));
      sendOn();
      return;
    }
    const isReportedByCalls = awaited > 0 && pending + error.ownEventsNotRun <= awaited;
    if (!this.#options.onDeath && !isReportedByCalls) Link.reportLoss(error);
    if (delay === undefined) {
      this.#end(error);
    } else {
      this.#retireThread(error);
      this.#handlers.restart(this.#newThread(), recalled);
      this.#backoff = new Deadline(delay, () => this.#startAgain());
    }
    sendOn();
    if (this.#options.onDeath) this.#options.onDeath(error);
  }

  /** Ends a thread that is stuck in a call, and gives its waiting events to a new one. */
  #replaceThread(cause: Error): void {
    const thread = this.#thread as WorkerThread;
    const { link, activity } = thread;
    const recalled = this.#handlers.recallEvents();
    const spawnOn = this.#handlers.recallSpawns();
    const sendOn = link.rescue(true);
    thread.terminate();
    runtime.readLinksNow();
    const error = new WorkerDiedError(cause, link.outbox.pending, activity.ownPending);
    const costOthers =
      error.eventsNotRun + error.ownEventsNotRun > 0 || activity.running.length > 1;
    if (costOthers && !this.#options.onDeath) Link.reportLoss(error);
    link.outbox.replaced = true;
    this.#retireThread(error);
    const next = this.#newThread();
    this.#handlers.restart(next, recalled);
    spawnOn(next.link);
    sendOn();
    if (this.#closing) next.link.outbox.tell('shutDown', true);
    next.start();
    if (costOthers && this.#options.onDeath) this.#options.onDeath(error);
  }

  #startAgain(): void {
    this.#backoff?.cancel();
    this.#backoff = undefined;
    this.#thread?.start();
  }

  #retireThread(reason: Error): void {
    if (!this.#thread) return;
    this.#past.completed += this.#thread.activity.completed;
    this.#past.busyMs += this.#thread.activity.busyMs;
    this.#thread.link.close(reason);
  }

  #end(reason: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#backoff?.cancel();
    this.#backoff = undefined;
    this.#retireThread(reason);
    // The error of a death has its own count.
    if (this.#thread && reason instanceof ClosedError)
      this.#options.supervisor?.onDropped(
        Math.max(this.#thread.dropped + this.#thread.activity.ownPending, this.#pendingAtClose),
      );
    this.#finishClosing();
  }
}
