import { invalid } from '../../base/argument-checks.js';
import {
  type ArgumentsOf,
  HandlerRef,
  type Having,
  type OwnName,
  type ResultOf,
  targetOf,
} from '../handler-ref.js';
import { Mailbox } from '../queue/mailbox.js';
import { markKeyed } from '../runtime/keyed-refs.js';
import { type MethodKey, toPayload } from '../target.js';
import { defineShareable } from '../wire/cloned-message.js';
import { PoolTarget } from './pool-target.js';

let membersOf: (pool: PoolRef) => readonly HandlerRef[];
/** A pool that is passed to a thread twice must be one there, with one balancer. */
const poolsByMember = new WeakMap<HandlerRef, PoolRef>();

/**
 * A handler with an instance on each thread of a pool. An event goes to the first that is free.
 *
 * @example
 * await using pool = new LooperPool({ threads: 4 });
 * const thumbnailers: PoolRef<Thumbnailer> = await pool.spawn(Thumbnailer);
 * thumbnailers.postEvent('resize', 'a.png', 64); // on any thread
 * thumbnailers.byKey('b.png').postEvent('resize', 'b.png', 64); // always on the same one
 */
export class PoolRef<T = unknown> extends HandlerRef<T> {
  readonly #members: readonly HandlerRef[];

  static {
    membersOf = (pool) => pool.#members;
  }

  /** @internal */
  constructor(members: readonly HandlerRef[]) {
    super(() => new PoolTarget(members.map(targetOf)));
    this.#members = members;
    // One on this thread is the handler itself, which may well stop or close itself.
    for (const member of members) if (!(targetOf(member) instanceof Mailbox)) markKeyed(member);
    if (members[0]) poolsByMember.set(members[0], this);
  }

  /** Calls the method on every instance, and resolves with the results in the order of the threads. */
  broadcast<A extends unknown[], R>(
    method: (...args: A) => R,
    ...args: NoInfer<A>
  ): Promise<ResultOf<() => R>[]>;
  broadcast<M, K extends OwnName<M, H>, H = M>(
    this: Having<M, H>,
    method: K,
    ...args: ArgumentsOf<M[K]>
  ): Promise<ResultOf<M[K]>[]>;
  broadcast(method: MethodKey, ...args: unknown[]): Promise<unknown[]> {
    return (targetOf(this) as PoolTarget).broadcast(method, toPayload(args));
  }

  /**
   * The instance that all events for this key should go to, so that they stay in order. Other keys
   * share it, so its `removeEvents`, `hasEvents`, `stop` and `close` concern them too.
   */
  byKey(key: string | number): HandlerRef<T> {
    if (typeof key !== 'string' && typeof key !== 'number') {
      throw invalid('the key', 'a string or a number', key);
    }
    return this.#members[hash(`${key}`) % this.#members.length] as HandlerRef<T>;
  }
}

/** FNV-1a, without its weak low bits. */
function hash(text: string): number {
  let state = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) state = Math.imul(state ^ text.charCodeAt(i), 0x01000193);
  return (state ^ (state >>> 15)) >>> 0;
}

defineShareable<PoolRef, readonly HandlerRef[]>({
  kind: 'PoolRef',
  matches: (value) => value instanceof PoolRef,
  describe: (pool) => membersOf(pool),
  revive(members) {
    // A member whose thread has ended is a new reference each time, and so is one that restarted.
    const known = members[0] && poolsByMember.get(members[0]);
    const isSame = known && membersOf(known).every((member, i) => member === members[i]);
    return isSame ? known : new PoolRef(members);
  },
});
