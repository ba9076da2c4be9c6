import { InvalidArgumentError, UnsupportedError } from '../../base/errors.js';
import { printError } from '../../base/print-error.js';
import type { KeyChange } from '../../engine/runs/key-changes.js';
import type { EventHandle, PostedEvent } from '../../index.js';
import { HOST_KEY } from '../../looper/threads/handler-source.js';
import { Address, type Courier, type MethodKey, removalOf } from './address.js';
import { lookUp } from './directory.js';
import { InstanceHost, type Tenancy, takeTenancy } from './instance-host.js';
import { type durableType, type Fn, type Having, type OwnName, Poster } from './poster.js';
import { type DurableEvent, notInEvent, type RunningEvent } from './running-event.js';

/** A subclass of `DurableHandler`. */
export type DurableClass<T = DurableHandler> = new (...args: never) => T;

/** Another instance, from inside an event. What is asked of it takes effect when the event ends. */
export type PostingRef<T> = Poster<T, void, EventHandle>;

/** The looper, from inside an event. */
export interface PostingLooper {
  /** @param handler A class, or its name in `handlers`. */
  get<T extends DurableHandler>(handler: DurableClass<T> | string, key: string): PostingRef<T>;
}

/**
 * Subclass this for a handler whose `state` and events outlive the process. There is one instance for
 * each key, and it runs one event at a time. An event's end is one write: its state, all that it posted
 * or removed, and its result. If it throws, none of that has happened.
 *
 * @example
 * export class Account extends DurableHandler {
 *   static readonly module = import.meta.url;
 *   state = { balance: 0 };
 *
 *   charge(amount: number): number {
 *     this.state.balance -= amount;
 *     return this.state.balance;
 *   }
 * }
 */
export class DurableHandler extends Poster<unknown, void, EventHandle> {
  declare readonly [durableType]: this;
  readonly #tenancy: Tenancy;
  readonly #address: Address<void, EventHandle>;

  constructor() {
    const tenancy = takeTenancy();
    if (!tenancy) {
      const instead = `Use looper.get(${new.target.name}, key). For a test, open the looper with threads: 0`;
      throw new InvalidArgumentError(`A durable handler is not made with new. ${instead}`);
    }
    const address = new Address(tenancy.host.addressee, tenancy.key, courierOf(tenancy));
    super(address);
    this.#tenancy = tenancy;
    this.#address = address;
  }

  get event(): DurableEvent {
    return eventOf(this.#tenancy);
  }

  get looper(): PostingLooper {
    const tenancy = this.#tenancy;
    return {
      get: (handler, key) => {
        // Its own class may be in the directory under several names.
        const { addressee, directory } = tenancy.host;
        const to = handler === this.constructor ? addressee : lookUp(directory, handler);
        return new Poster(new Address(to, key, courierOf(tenancy)));
      },
    };
  }

  /** Whether this key has a waiting event of one method, or of any. */
  hasEvents(method?: Fn<never>): boolean;
  hasEvents<M, H = M>(this: Having<M, H>, method: OwnName<M, H>): boolean;
  hasEvents(method?: MethodKey): boolean {
    const { host, key } = this.#tenancy;
    const waiting = eventOf(this.#tenancy).waitingAfter(host.addressee.name, key);
    return method === undefined
      ? waiting.size > 0
      : waiting.has(this.#address.nameOf(method, true));
  }

  /** Runs before a loaded instance's first event, as a part of it. The place to upgrade old state. */
  onStart(): unknown {
    return undefined;
  }

  /**
   * Override to hear of a post that has failed for good. It finds the state as it was before that
   * event, and what it changes or posts is written along with the failure.
   */
  onError(error: unknown, event: PostedEvent): unknown {
    return printError(`${this.#tenancy.host.addressee.name}.${event.method}`, error);
  }
}

// So a class is run by the very copy of loopd that it extends.
Object.defineProperty(DurableHandler, HOST_KEY, { value: InstanceHost });

// The types leave these out. A program in JavaScript is told why.
for (const name of ['call', 'callWith']) {
  const value = () => {
    const instead =
      'Post to that instance, and have it post its answer back. For a method of this one, call it directly';
    throw new UnsupportedError(
      `An event cannot make a call, since that could not be undone if the event failed. ${instead}`,
    );
  };
  Object.defineProperty(Poster.prototype, name, { value, writable: true, configurable: true });
}

function eventOf({ event, host }: Tenancy): RunningEvent {
  if (!event) throw notInEvent(host.addressee.name);
  return event;
}

function courierOf(tenancy: Tenancy): Courier<void, EventHandle> {
  const send = (make: () => KeyChange) => void eventOf(tenancy).changes.push(make());
  return {
    send,
    sendWithHandle(make) {
      const { changes } = eventOf(tenancy);
      const post = make();
      const cancel = () => {
        const index = tenancy.event?.changes.indexOf(post) ?? -1;
        if (index >= 0 && !post.replace && !post.id) changes.splice(index, 1);
        else send(() => removalOf(post));
      };
      changes.push(post);
      return { cancel, [Symbol.dispose]: cancel };
    },
  };
}
