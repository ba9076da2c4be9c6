import { checkDate, checkDelay, checkLimit } from '../base/argument-checks.js';
import { warnIfKeyed } from './runtime/keyed-refs.js';
import {
  type CallOptions,
  type CloseOptions,
  type EventHandle,
  type MethodKey,
  readCloseOptions,
  type Target,
  toPayload,
} from './target.js';

/** Carries the handler's type for the compiler. It does not exist at run time. */
export declare const handlerType: unique symbol;

type LibraryMember = keyof HandlerRef | 'onError' | 'bindLooper';

/**
 * A reference to a handler of type `H`, with the members `M`. Inferring them through a mapped type
 * gives a definite type even inside the subclass, where that of `this` is still open. TypeScript
 * before 7 counts private members among them, and then finds that the handler does not match. So
 * the first half is for inference, and the second is the one that always matches.
 */
export type Having<M, H = unknown> = HandlerRef<{ [K in keyof M]: M[K] }> | HandlerRef<H>;

/** The names in `M` that are public in `H`, and are not loopd's own members. */
export type OwnName<M, H = M> = Exclude<keyof M & string, LibraryMember> & keyof H;

export type ArgumentsOf<F> = F extends (...args: infer A) => unknown ? A : never;

/** What a call to the method `F` on another thread resolves with. */
export type ResultOf<F> =
  F extends Fn<never, AnyGenerator> ? Streamed<Returned<F>, unknown> : Returned<F>;

type Returned<F> = F extends (...args: never) => infer R ? Awaited<R> : never;
type AnyGenerator = Generator<unknown, unknown, never> | AsyncGenerator<unknown, unknown, never>;

/** Infers `Here` as `unknown` for a mere reference, and as a function for the handler itself. */
type Located<Here> = { readonly bindLooper: Here } | HandlerRef;

/** How a result `R` reaches the caller. Only a generator changes, and `any` is not taken for one. */
type Streamed<R, Here> = 0 extends 1 & R
  ? R
  : R extends Generator<infer Y, infer Last, infer N> | AsyncGenerator<infer Y, infer Last, infer N>
    ? unknown extends Here
      ? AsyncGenerator<Y, Last, N>
      : R & AsyncIterable<Y>
    : R;

/** `K`, if the method of that name is known to return a generator. */
type Generating<M, K extends keyof M> = K &
  (M[K] extends Fn<never, AnyGenerator> ? unknown : never);

type Fn<A extends unknown[], R = unknown> = (...args: A) => R;

/** Returns the target behind a reference, whatever a subclass has overridden. @internal */
export let targetOf: (ref: HandlerRef) => Target;

/**
 * The way to post to a handler of type `T`, on this thread or another. Every `EventHandler` is
 * one, `spawn` returns one, and one can be passed to another thread as an argument.
 *
 * A method is given by name or as `Class.prototype.method`. On the handler's own thread it can be
 * any function, which runs with the handler as `this`.
 *
 * @example
 * const thumbnailer: HandlerRef<Thumbnailer> = await Thumbnailer.spawn();
 * thumbnailer.postEvent('resize', 'a.png', 64);
 * const bytes = await thumbnailer.call(Thumbnailer.prototype.resize, 'b.png', 64);
 * await thumbnailer.close();
 */
export class HandlerRef<T = unknown> implements AsyncDisposable {
  declare readonly [handlerType]: T;
  readonly #target: Target;

  static {
    targetOf = (ref) => ref.#target;
  }

  /** @internal */
  constructor(createTarget: (ref: HandlerRef) => Target) {
    this.#target = createTarget(this);
  }

  /** Queues the call. It never runs inline, and what it throws goes to `onError`. */
  postEvent<A extends unknown[]>(method: Fn<A>, ...args: NoInfer<A>): void;
  postEvent<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): void;
  postEvent(method: MethodKey, ...args: unknown[]): void {
    this.#target.post(method, toPayload(args));
  }

  /** Queues the call after `ms` on the monotonic clock, and never sooner. */
  postDelayedEvent<A extends unknown[]>(
    ms: number,
    method: Fn<A>,
    ...args: NoInfer<A>
  ): EventHandle;
  postDelayedEvent<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    ms: number,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): EventHandle;
  postDelayedEvent(ms: number, method: MethodKey, ...args: unknown[]) {
    const timing = { first: checkDelay('the delay', ms), dated: false, times: 1, period: 0 };
    return this.#target.schedule(timing, method, toPayload(args));
  }

  /** Queues the call when the wall clock reaches `date`, at once if it already has. */
  postEventAt<A extends unknown[]>(
    date: Date | number,
    method: Fn<A>,
    ...args: NoInfer<A>
  ): EventHandle;
  postEventAt<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    date: Date | number,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): EventHandle;
  postEventAt(date: Date | number, method: MethodKey, ...args: unknown[]) {
    const timing = { first: checkDate('the date', date), dated: true, times: 1, period: 0 };
    return this.#target.schedule(timing, method, toPayload(args));
  }

  /** Queues the call `times` times: the first at once, number k at k·`ms` from now. */
  postRepeatedEvent<A extends unknown[]>(
    times: number,
    ms: number,
    method: Fn<A>,
    ...args: NoInfer<A>
  ): EventHandle;
  postRepeatedEvent<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    times: number,
    ms: number,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): EventHandle;
  postRepeatedEvent(times: number, ms: number, method: MethodKey, ...args: unknown[]) {
    checkLimit('the number of times', times);
    const timing = { first: 0, dated: false, times, period: checkDelay('the period', ms) };
    return this.#target.schedule(timing, method, toPayload(args));
  }

  /** The C++ spelling of `postEvent`. */
  declare post_event: HandlerRef['postEvent'];
  /** The C++ spelling of `postDelayedEvent`. */
  declare post_delayed_event: HandlerRef['postDelayedEvent'];
  /** The C++ spelling of `postRepeatedEvent`. */
  declare post_repeated_event: HandlerRef['postRepeatedEvent'];

  // Generators have overloads of their own. A conditional type in the plain ones would stay
  // unresolved for a result whose type is a type parameter, and be assignable to nothing.

  /** Queues the call, and resolves with a stream of what the generator yields. */
  call<A extends unknown[], R extends AnyGenerator, Here>(
    this: Located<Here>,
    method: Fn<A, R>,
    ...args: NoInfer<A>
  ): Promise<Streamed<R, Here>>;
  call<M, K extends OwnName<M, H>, H, Here>(
    this: Having<M, H> & Located<Here>,
    method: Generating<M, K>,
    ...args: ArgumentsOf<M[K]>
  ): Promise<Streamed<Returned<M[K]>, Here>>;
  /** Queues the call, and resolves with what it returns or rejects with what it throws. */
  call<A extends unknown[], R>(method: Fn<A, R>, ...args: NoInfer<A>): Promise<Awaited<R>>;
  call<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Promise<Returned<M[K]>>;
  call(method: MethodKey, ...args: unknown[]): Promise<unknown> {
    try {
      return this.#target.call(method, toPayload(args));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * `call` with options. A call given up before it starts never runs; a running one is left to end.
   */
  callWith<A extends unknown[], R extends AnyGenerator, Here>(
    this: Located<Here>,
    options: CallOptions,
    method: Fn<A, R>,
    ...args: NoInfer<A>
  ): Promise<Streamed<R, Here>>;
  callWith<M, K extends OwnName<M, H>, H, Here>(
    this: Having<M, H> & Located<Here>,
    options: CallOptions,
    method: Generating<M, K>,
    ...args: ArgumentsOf<M[K]>
  ): Promise<Streamed<Returned<M[K]>, Here>>;
  callWith<A extends unknown[], R>(
    options: CallOptions,
    method: Fn<A, R>,
    ...args: NoInfer<A>
  ): Promise<Awaited<R>>;
  callWith<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    options: CallOptions,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Promise<Returned<M[K]>>;
  callWith(options: CallOptions, method: MethodKey, ...args: unknown[]) {
    try {
      return this.#target.call(method, toPayload(args), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Drops the pending events of one method, or of all. Calls among them reject. */
  removeEvents(method?: Fn<never>): void;
  removeEvents<M, H = M>(this: Having<M, H>, method: OwnName<M, H>): void;
  removeEvents(method?: MethodKey): void {
    warnIfKeyed(this, 'removeEvents');
    this.#target.remove(method);
  }

  /** Whether an event of one method, or of any, has yet to start. */
  hasEvents(method?: Fn<never>): boolean;
  hasEvents<M, H = M>(this: Having<M, H>, method: OwnName<M, H>): boolean;
  hasEvents(method?: MethodKey): boolean {
    warnIfKeyed(this, 'hasEvents');
    return this.#target.has(method);
  }

  /** Pauses after the running event. Posts are still taken, and nothing is lost. */
  stop(): void {
    warnIfKeyed(this, 'stop');
    this.#target.stop();
  }

  resume(): void {
    this.#target.resume();
  }

  /** Resolves when nothing is due or running. Future events do not count. */
  idle(): Promise<void> {
    return this.#target.idle();
  }

  /** Resolves when there is room for a post. */
  ready(): Promise<void> {
    return this.#target.ready();
  }

  /**
   * Refuses new posts, drops future events, and runs those that are due, even when paused. Calls
   * that will not run reject with `ClosedError`. Every call returns the same promise, and a later
   * one can still cut the wait short with its own options.
   */
  close(options?: CloseOptions): Promise<void> {
    warnIfKeyed(this, 'close');
    return this.#target.close(...readCloseOptions(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    warnIfKeyed(this, 'close');
    return this.#target.close(true, Infinity);
  }
}

const { prototype } = HandlerRef;
for (const [alias, value] of Object.entries({
  post_event: prototype.postEvent,
  post_delayed_event: prototype.postDelayedEvent,
  post_repeated_event: prototype.postRepeatedEvent,
})) {
  Object.defineProperty(prototype, alias, { value, writable: true, configurable: true });
}
