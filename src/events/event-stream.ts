import { checkLimit } from '../looper/argument-checks.js';
import { QueueFullError } from '../looper/errors.js';
import type { SubscribeOptions, Subscription } from './subscription.js';

export interface StreamOptions extends SubscribeOptions {
  /** How many events may wait for the loop before the next is refused. Default 1,048,576. */
  readonly capacity?: number | undefined;
}

/** Holds a subscription's events for a `for await` loop, which ends when the subscription does. */
export class EventStream<T> implements AsyncIterableIterator<T> {
  readonly #subscription: Subscription;
  readonly #readers: ((result: IteratorResult<T, undefined>) => void)[] = [];
  // Two stacks make a queue whose ends are both cheap.
  #newer: T[] = [];
  #older: T[] = [];

  constructor(
    subscribe: (push: (event: T) => void) => Subscription,
    { capacity = 2 ** 20 }: StreamOptions,
  ) {
    checkLimit('capacity', capacity);
    this.#subscription = subscribe((value) => {
      const reader = this.#readers.shift();
      if (reader) reader({ done: false, value });
      else if (this.#newer.length + this.#older.length < capacity) this.#newer.push(value);
      else throw new QueueFullError(`A for await loop is ${capacity} events behind`);
    });
    this.#subscription.onClose(() => {
      for (const reader of this.#readers.splice(0)) reader({ done: true, value: undefined });
    });
  }

  async next(): Promise<IteratorResult<T, undefined>> {
    if (this.#older.length === 0) [this.#older, this.#newer] = [this.#newer.reverse(), []];
    if (this.#older.length > 0) return { done: false, value: this.#older.pop() as T };
    if (this.#subscription.closed) return { done: true, value: undefined };
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  async return(): Promise<IteratorResult<T, undefined>> {
    this.#subscription.close();
    this.#newer = [];
    this.#older = [];
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
