import { invalid } from '../../base/argument-checks.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import type { ArgumentsOf } from '../../looper/handler-ref.js';
import type { WaitOptions } from '../../looper/time/deadline.js';
import { Address, type Addressee, type MethodKey, newTag } from '../handler/address.js';
import { type Fn, type Having, type OwnName, Poster } from '../handler/poster.js';
import type { Outbox } from './outbox.js';

/** A delayed or repeated event that is on disk. */
export interface DurableEventHandle {
  /** That of its run, or of its first run. */
  readonly id: string;
  /** Calls off every occurrence that has not started. Safe to call at any time, and twice. */
  cancel(): Promise<void>;
}

/** A handler's class, as far as a reference to it knows that. @internal */
export interface Callee extends Addressee {
  /** Its `static errors`. */
  readonly errors?: unknown;
}

type Returned<F> = F extends (...args: never) => infer R ? Awaited<R> : never;

/**
 * The way to one instance of a durable handler of type `T`, from outside its events. Each post resolves
 * once it is on disk. A reference holds nothing, so get one whenever you need it.
 *
 * @example
 * const ann = looper.get(Account, 'ann');
 * await ann.postEvent('charge', 5);
 * console.log(await ann.call('charge', 2));
 */
export class DurableRef<T> extends Poster<T, Promise<void>, Promise<DurableEventHandle>> {
  readonly #address: Address<Promise<void>, Promise<DurableEventHandle>>;
  readonly #to: Callee;
  readonly #outbox: Outbox;

  /** @internal */
  constructor(to: Callee, key: string, outbox: Outbox) {
    const address = new Address(to, key, outbox);
    super(address);
    this.#address = address;
    this.#to = to;
    this.#outbox = outbox;
  }

  /** Resolves with what the method returns, once that is on disk. It is not retried if it throws. */
  call<A extends unknown[], R>(method: Fn<A, R>, ...args: NoInfer<A>): Promise<Awaited<R>>;
  call<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Promise<Returned<M[K]>>;
  call(method: MethodKey, ...args: unknown[]): Promise<unknown> {
    return this.#call(undefined, method, args);
  }

  /** `call` with options. A call given up before it starts never runs; a running one is left to end. */
  callWith<A extends unknown[], R>(
    options: WaitOptions,
    method: Fn<A, R>,
    ...args: NoInfer<A>
  ): Promise<Awaited<R>>;
  callWith<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    options: WaitOptions,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Promise<Returned<M[K]>>;
  async callWith(options: WaitOptions, method: MethodKey, ...args: unknown[]): Promise<unknown> {
    if (typeof options !== 'object' || !options) throw invalid('the options', 'an object', options);
    warnOfUnknownOptions('callWith', options, { signal: true, timeout: true });
    return this.#call(options, method, args);
  }

  /** Whether this key has a waiting event of one method, or of any. */
  hasEvents(method?: Fn<never>): Promise<boolean>;
  hasEvents<M, H = M>(this: Having<M, H>, method: OwnName<M, H>): Promise<boolean>;
  async hasEvents(method?: MethodKey): Promise<boolean> {
    const name = method === undefined ? method : this.#address.nameOf(method, true);
    const waiting = await this.#outbox.waiting(this.#to.name, this.key);
    return name === undefined ? waiting.length > 0 : waiting.includes(name);
  }

  #call(limits: WaitOptions | undefined, method: MethodKey, args: unknown[]): Promise<unknown> {
    const make = () => this.#address.newPost('call', method, args, newTag());
    return this.#outbox.call(make, limits, this.#to.errors);
  }
}
