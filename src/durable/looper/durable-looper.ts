import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { checkCount, checkTimeout, invalid } from '../../base/argument-checks.js';
import { systemNow } from '../../base/clock.js';
import { InvalidArgumentError } from '../../base/errors.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import { type HandlerSource, HOST_KEY } from '../../looper/threads/handler-source.js';
import { noSuchHandler } from '../handler/directory.js';
import type { DurableClass, DurableHandler } from '../handler/durable-handler.js';
import { type Backend, checkName } from './backend.js';
import { checkNotBundled } from './bundle-check.js';
import { DurableRef } from './durable-ref.js';
import type { FleetOptions } from './fleet-options.js';
import { Outbox } from './outbox.js';
import { isDoneWithin } from './real-time.js';

type Handlers = Readonly<Record<string, DurableClass<unknown>>>;

export interface DurableLooperOptions<H extends Handlers = Handlers> extends Partial<FleetOptions> {
  /** The folder that keeps all state and events or, with `redis`, posts while that is away. It is made if need be. */
  readonly stateDir: string;
  /** The classes, by the names that they are stored under. */
  readonly handlers: H;
  /** What the constructor of each is given. A worker thread gets a copy. */
  readonly args?:
    | { readonly [Name in keyof H]?: Readonly<ConstructorParameters<H[Name]>> }
    | undefined;
  /** How many worker threads may run events. Default: one for each core. With 0, this thread does. */
  readonly threads?: number | undefined;
}

/** What either form of `open` may be given. */
interface GivenOptions extends Partial<FleetOptions> {
  readonly stateDir?: string | undefined;
  readonly handlers?: Handlers | undefined;
  readonly args?: object | undefined;
  readonly threads?: number | undefined;
}

const CLOSING_MS = 30_000;
/** What a close that is out of time still leaves for its last requests. */
const LAST_WORDS_MS = 1000;

/**
 * Keeps the state and the events of durable handlers in a folder, and runs them. It keeps the process
 * alive until it is closed.
 *
 * @example
 * await using looper = await DurableLooper.open({ stateDir: './state', handlers: { Account } });
 * await looper.get(Account, 'ann').postEvent('charge', 5);
 */
export class DurableLooper implements AsyncDisposable {
  readonly #backend: Backend;
  readonly #outbox: Outbox;
  #closed: Promise<void> | undefined;

  private constructor(backend: Backend) {
    this.#backend = backend;
    this.#outbox = new Outbox(backend.mail);
  }

  /** If another process has the folder open, this one posts through that, and takes over when it ends. */
  static open<H extends Handlers>(options: DurableLooperOptions<H>): Promise<DurableLooper>;
  /** A sender, which runs no events. With no `stateDir`, its posts reject while Redis is away. */
  static open(
    options: FleetOptions & {
      readonly stateDir?: string | undefined;
      readonly handlers?: undefined;
    },
  ): Promise<DurableLooper>;
  static async open(options: GivenOptions): Promise<DurableLooper> {
    if (typeof options !== 'object' || !options) throw invalid('the options', 'an object', options);
    warnOfUnknownOptions('DurableLooper.open', options, {
      stateDir: true,
      handlers: true,
      args: true,
      threads: true,
      redis: true,
      prefix: true,
      stalledAfter: true,
    });
    const {
      stateDir,
      redis,
      prefix,
      stalledAfter,
      args = {},
      threads = availableParallelism(),
    } = options;
    const { handlers = redis === undefined ? undefined : {} } = options;
    const classes = readClasses(handlers, args);
    const hasNoFolder = redis !== undefined && stateDir === undefined && classes.length === 0;
    if (!hasNoFolder && (typeof stateDir !== 'string' || !stateDir))
      throw invalid('stateDir', 'the path of a folder', stateDir);
    checkCount('threads', threads, 0);
    if (!('redis' in options) && (prefix ?? stalledAfter) !== undefined)
      throw new InvalidArgumentError('prefix and stalledAfter have no effect without redis');
    checkNotBundled('DurableLooper.open');
    // A worker imports this entry point too, and has no use for the store.
    const { openBackend } = await import(/* webpackIgnore: true */ './open-backend.js');
    const fleet = redis === undefined ? undefined : { redis, prefix, stalledAfter };
    return new DurableLooper(
      await openBackend(stateDir && resolve(stateDir), { threads, classes }, fleet),
    );
  }

  /**
   * Posts to the `handlers` of a daemon. It reconnects, and sends again without making a second event.
   * Rejects with the code NOT_RUNNING if there is no daemon.
   */
  static async connect(
    options: { readonly config?: string | undefined } = {},
  ): Promise<DurableLooper> {
    warnOfUnknownOptions('DurableLooper.connect', options, { config: true });
    checkNotBundled('DurableLooper.connect');
    const { DaemonBackend } = await import(/* webpackIgnore: true */ './daemon-backend.js');
    return new DurableLooper(await DaemonBackend.connect(options.config));
  }

  /** @param handler A class, or its name in `handlers`. */
  get<T extends DurableHandler>(handler: DurableClass<T> | string, key: string): DurableRef<T> {
    return new DurableRef(this.#backend.calleeOf(handler), key, this.#outbox);
  }

  /** Resolves when no event is running or could be. Future events, and retries, do not count. */
  idle(): Promise<void> {
    return this.#outbox.idle();
  }

  /**
   * Refuses new posts, and waits for its calls and for the events that are running, for 30 s by default.
   * All other events stay on disk. Every call returns the same promise.
   */
  close(options: { readonly timeout?: number | undefined } = {}): Promise<void> {
    warnOfUnknownOptions('close', options, { timeout: true });
    const timeout = checkTimeout('timeout', options.timeout ?? CLOSING_MS);
    this.#closed ??= this.#close(systemNow() + timeout);
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(deadline: number): Promise<void> {
    const answered = this.#outbox.close();
    if (!(await isDoneWithin(deadline - systemNow(), answered))) this.#outbox.giveUpCalls();
    await isDoneWithin(LAST_WORDS_MS, this.#backend.mail.flush());
    await this.#backend.close(deadline - systemNow());
  }
}

function readClasses(handlers: Handlers | undefined, args: object) {
  if (typeof handlers !== 'object' || !handlers || Array.isArray(handlers))
    throw invalid('handlers', 'an object of classes, such as { Account }', handlers);
  for (const name of Object.keys(args))
    if (!Object.hasOwn(handlers, name)) throw noSuchHandler(name, Object.keys(handlers));
  return Object.entries(handlers).map(([name, Class]) => {
    const stored = checkName('a name in handlers', name);
    if (typeof Class !== 'function' || !(HOST_KEY in Class))
      throw invalid(`handlers.${name}`, 'a subclass of DurableHandler', Class);
    const given = Object.hasOwn(args, name) ? (Reflect.get(args, name) ?? []) : [];
    if (!Array.isArray(given)) throw invalid(`args.${name}`, 'an array', given);
    return { name: stored, source: Class as unknown as HandlerSource, args: given };
  });
}
