// One handler's due events, first in, first out, with no allocation per event.
//
// Layout: a stream of slots in a linked list of arrays, which grow with the queue. An event takes
// one slot, its payload. All else about it is in the last header before it:
//   [HEADER, method, order, ticket, weight] payload payload payload [HEADER, …] payload
// The events under one header are a "run": alike, and numbered one after the other, so no other
// handler's event belongs between them.
//
// Invariants: while the queue is not empty, the public fields describe its first event and `#read`
// is just past that event's payload. Slots that have been read hold no references.

import type { Method } from './method.js';

/** Whoever needs to hear what becomes of an event. A plain post from this thread has none. */
export interface Ticket {
  /** The event was called off. It stays in the queue until it is reached or swept. */
  readonly withdrawn: boolean;
  /** A delayed or repeated event, which counts as pending once, however often it is queued. */
  readonly timed: boolean;
  /** `weight` is the space that the event took in crossing from another thread. */
  start(weight: number): void;
  finish(value: unknown): void;
  /** Returns whether somebody took the error. */
  fail(error: unknown): boolean;
  /** The event will never start. */
  drop(reason: Error, weight: number): void;
}

const HEADER = Symbol('header');
const SMALLEST_CHUNK = 16;
const LARGEST_CHUNK = 8192;

class Chunk {
  readonly slots: unknown[];
  next: Chunk | undefined;

  constructor(size: number) {
    this.slots = new Array(size);
    this.slots[0] = undefined; // Settles the array's element kind before the hot path sees it.
  }
}

export class EventQueue {
  length = 0;
  method = undefined as unknown as Method;
  order = 0;
  payload: unknown;
  ticket: Ticket | undefined;
  weight = 0;
  /** Whether the first event is in the same run as the one shifted before it. */
  sameRun = false;
  #head = new Chunk(SMALLEST_CHUNK);
  #tail = this.#head;
  #read = 0;
  #write = 0;
  #lastMethod: Method | undefined;
  #lastOrder = 0;
  #lastTicket: Ticket | undefined;
  #lastWeight = 0;

  push(
    method: Method,
    order: number,
    payload: unknown,
    ticket: Ticket | undefined,
    weight: number,
  ) {
    const continuesRun =
      method === this.#lastMethod &&
      order === this.#lastOrder + 1 &&
      ticket === this.#lastTicket &&
      weight === this.#lastWeight;
    this.#lastOrder = order;
    if (continuesRun) this.#put(payload);
    else this.#startRun(method, order, payload, ticket, weight);
    this.length++;
  }

  /** Discards the first event. */
  shift(): void {
    if (--this.length === 0) {
      this.#reset();
      return;
    }
    const slot = this.#take();
    this.sameRun = slot !== HEADER;
    if (slot === HEADER) {
      this.#enterRun();
    } else {
      this.payload = slot;
      this.order++;
    }
  }

  /** Visits every event in order, and keeps those for which `keep` returns true. */
  retain(keep: (method: Method, ticket: Ticket | undefined, weight: number) => boolean): void {
    for (let left = this.length; left > 0; left--) {
      const { method, order, payload, ticket, weight } = this;
      this.shift();
      if (keep(method, ticket, weight)) this.push(method, order, payload, ticket, weight);
    }
  }

  #startRun(method: Method, order: number, payload: unknown, ticket?: Ticket, weight = 0): void {
    this.#lastMethod = method;
    this.#lastTicket = ticket;
    this.#lastWeight = weight;
    if (this.length === 0) {
      this.method = method;
      this.order = order;
      this.ticket = ticket;
      this.weight = weight;
      this.payload = payload;
      return;
    }
    this.#put(HEADER);
    this.#put(method);
    this.#put(order);
    this.#put(ticket);
    this.#put(weight);
    this.#put(payload);
  }

  #enterRun(): void {
    this.method = this.#take() as Method;
    this.order = this.#take() as number;
    this.ticket = this.#take() as Ticket | undefined;
    this.weight = this.#take() as number;
    this.payload = this.#take();
  }

  #reset(): void {
    this.payload = this.ticket = this.#lastMethod = this.#lastTicket = undefined;
    this.method = undefined as unknown as Method;
    this.sameRun = false;
    this.#read = this.#write = 0;
  }

  #put(value: unknown): void {
    if (this.#write === this.#tail.slots.length) this.#grow();
    this.#tail.slots[this.#write++] = value;
  }

  #grow(): void {
    const size = Math.min(Math.max(2 * this.length, SMALLEST_CHUNK), LARGEST_CHUNK);
    this.#tail = this.#tail.next = new Chunk(size);
    this.#write = 0;
  }

  #take(): unknown {
    if (this.#read === this.#head.slots.length) {
      const done = this.#head;
      this.#head = done.next as Chunk;
      done.next = undefined; // A dead chunk in the old generation would keep its successors alive.
      this.#read = 0;
    }
    const { slots } = this.#head;
    const value = slots[this.#read];
    slots[this.#read++] = undefined;
    return value;
  }
}
