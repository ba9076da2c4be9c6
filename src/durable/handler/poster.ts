import { checkDate, checkDelay, checkLimit } from '../../base/argument-checks.js';
import type { ArgumentsOf } from '../../looper/handler-ref.js';
import type { Address, MethodKey, Posting } from './address.js';
import { type PostOptions, readPostOptions } from './post-options.js';

/** Carries the handler's type for the compiler. It does not exist at run time. */
export declare const durableType: unique symbol;

interface Carrying<T> {
  readonly [durableType]: T;
}

/** Gives the members `M` of a handler `H` a definite type inside its class too, as `HandlerRef` does. */
export type Having<M, H = unknown> = Carrying<{ [K in keyof M]: M[K] }> | Carrying<H>;

type LibraryMember =
  | keyof Poster<unknown, unknown, unknown>
  | ('key' | 'event' | 'looper' | 'state' | 'hasEvents' | 'onStart' | 'onError');

/** The names in `M` that are public in `H`, and are not loopd's own members. */
export type OwnName<M, H = M> = Exclude<keyof M & string, LibraryMember> & keyof H;

export type Fn<A extends unknown[], R = unknown> = (...args: A) => R;

/**
 * The ways to post to one instance of a durable handler of type `T`. A post gives a `Done`, or a
 * `Handle` if it can be called off. A method is given by name, or as `Class.prototype.method`.
 */
export class Poster<T, Done, Handle> {
  declare readonly [durableType]: T;
  readonly #address: Address<Done, Handle>;

  /** @internal */
  constructor(address: Address<Done, Handle>) {
    this.#address = address;
  }

  /** What tells this instance from the others of its class. */
  get key(): string {
    return this.#address.key;
  }

  postEvent<A extends unknown[]>(method: Fn<A>, ...args: NoInfer<A>): Done;
  postEvent<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Done;
  postEvent(method: MethodKey, ...args: unknown[]): Done {
    return this.#address.post(method, args);
  }

  /** The delay includes time for which no process is running. */
  postDelayedEvent<A extends unknown[]>(ms: number, method: Fn<A>, ...args: NoInfer<A>): Handle;
  postDelayedEvent<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    ms: number,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Handle;
  postDelayedEvent(ms: number, method: MethodKey, ...args: unknown[]): Handle {
    const posting = () => ({ due: { delay: checkDelay('the delay', ms) } });
    return this.#address.schedule(posting, method, args);
  }

  /** Queues the event when the wall clock reaches `date`, at once if it already has. */
  postEventAt<A extends unknown[]>(date: Date | number, method: Fn<A>, ...args: NoInfer<A>): Handle;
  postEventAt<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    date: Date | number,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Handle;
  postEventAt(date: Date | number, method: MethodKey, ...args: unknown[]): Handle {
    const posting = () => ({ due: { date: checkDate('the date', date) } });
    return this.#address.schedule(posting, method, args);
  }

  /** Queues the event `times` times: the first at once, number k at k·`ms` from now. */
  postRepeatedEvent<A extends unknown[]>(
    times: number,
    ms: number,
    method: Fn<A>,
    ...args: NoInfer<A>
  ): Handle;
  postRepeatedEvent<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    times: number,
    ms: number,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Handle;
  postRepeatedEvent(times: number, ms: number, method: MethodKey, ...args: unknown[]): Handle {
    const posting = (): Posting => ({
      repeat: {
        times: checkLimit('the number of times', times) < Infinity ? times : undefined,
        period: checkDelay('the period', ms),
      },
    });
    return this.#address.schedule(posting, method, args);
  }

  /**
   * @example
   * await reports.postWith({ cron: '0 3 * * *', replace: true }, 'nightly');
   */
  postWith<A extends unknown[]>(options: PostOptions, method: Fn<A>, ...args: NoInfer<A>): Handle;
  postWith<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    options: PostOptions,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Handle;
  postWith(options: PostOptions, method: MethodKey, ...args: unknown[]): Handle {
    return this.#address.schedule(() => readPostOptions(options), method, args);
  }

  /** The C++ spelling of `postEvent`. */
  declare post_event: Poster<unknown, Done, Handle>['postEvent'];
  /** The C++ spelling of `postDelayedEvent`. */
  declare post_delayed_event: Poster<unknown, Done, Handle>['postDelayedEvent'];
  /** The C++ spelling of `postRepeatedEvent`. */
  declare post_repeated_event: Poster<unknown, Done, Handle>['postRepeatedEvent'];

  /** Drops this key's waiting events of one method, or of all. Calls among them reject. */
  removeEvents(method?: Fn<never>): Done;
  removeEvents<M, H = M>(this: Having<M, H>, method: OwnName<M, H>): Done;
  removeEvents(method?: MethodKey): Done {
    return this.#address.remove(method);
  }

  /** Forgets this key's state and its events. */
  erase(): Done {
    return this.#address.erase();
  }
}

const { prototype } = Poster;
for (const [alias, value] of Object.entries({
  post_event: prototype.postEvent,
  post_delayed_event: prototype.postDelayedEvent,
  post_repeated_event: prototype.postRepeatedEvent,
})) {
  Object.defineProperty(prototype, alias, { value, writable: true, configurable: true });
}
