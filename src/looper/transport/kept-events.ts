// Events that this thread can take back from a handler on another, until they start.
//
// Each has a ticket and a spare copy of its arguments, in pages that are emptied once all their
// events have started, and are used again in a flood. Events are numbered in the order of sending.
//
// Invariant: no event before `passed` can be recalled through the pages. Delayed events, and those
// that have no spare copy, are passed over at once.

import { setTimeout } from 'node:timers';
import { timerDelay } from '../../base/clock.js';
import { CancelledError } from '../../base/errors.js';
import { SpareCopies } from '../wire/spare-copies.js';
import type { Outbox } from './outbox.js';
import { OutgoingCall, type OutgoingTimedEvent, type PlainCall } from './outgoing-events.js';
import type { Capacity } from './protocol.js';
import type { RemoteMethod } from './remote-methods.js';
import { isWaiting, newTicketPage, recall, recallRest, type Ticket } from './tickets.js';

const SMALLEST_PAGE = 64;
const LARGEST_PAGE = 4096;
/** A page ends early at this weight, so that large spare copies are not kept for long. */
const HEAVIEST_PAGE = 2 ** 16;
/** Packed copies are objects, which cost the garbage collector little only if they die young. */
const MOST_PACKED = 32;
const MOST_EMPTY_PAGES = 128;
const FIRST_TRIM_MS = 250;

export interface RecalledEvent {
  /** A post is known by the name of its method. */
  readonly event: string | OutgoingCall | OutgoingTimedEvent;
  readonly payload: unknown;
}

const NO_TICKETS = new Int32Array(0);

/**
 * The `length` events from number `first` on, whose tickets begin at `tickets[offset]`. What its
 * lists have beyond them is left from an earlier use.
 */
class Page {
  readonly spares: SpareCopies;
  /** A post's method, or a call's request. Holding the call would keep it long after its answer. */
  readonly events: (string | number | undefined)[] = [];
  readonly weights: number[] = [];
  length = 0;
  weight = 0;
  first = 0;
  tickets: Int32Array = NO_TICKETS;
  offset = 0;

  constructor(before: Page | undefined) {
    this.spares = new SpareCopies(before?.spares);
  }

  open(first: number, tickets: Int32Array, offset: number): void {
    this.length = this.weight = 0;
    this.first = first;
    this.tickets = tickets;
    this.offset = offset;
  }
}

export class KeptEvents {
  /** How many events have been sent. */
  issued = 0;
  /** A getter of an argument may post while this is set. That event is then not kept. */
  sending = false;
  /** If set, delayed events count as waiting once they are due, and this hears of that. */
  onOverdue: (() => void) | undefined = undefined;
  readonly #outbox: Outbox;
  readonly #handlerId: number;
  readonly #roll: number;
  readonly #routes = new Map<string, number>();
  readonly #pages: Page[] = [];
  /** Fresh memory costs more than the copies that go into it. */
  readonly #emptyPages: Page[] = [];
  readonly #timed = new Set<OutgoingTimedEvent>();
  readonly #overdue = new Set<OutgoingTimedEvent>();
  /** For a method, or for all, the number of the first event after its last removal. */
  readonly #removedBefore = new Map<string | undefined, number>();
  #last: Page | undefined = undefined;
  #tickets: Int32Array = NO_TICKETS;
  #ticketsUsed = 0;
  #passed = 0;
  #willTrim = false;

  constructor(outbox: Outbox, handlerId: number) {
    this.#outbox = outbox;
    this.#handlerId = handlerId;
    this.#roll = outbox.newRoll();
  }

  /** How many events have left the head of the queue. */
  get passed(): number {
    this.#trim();
    return this.#passed;
  }

  /** How many events are due and have not started: 0 for none, and otherwise perhaps too many. */
  get waiting(): number {
    for (const event of this.#overdue) {
      if (event.ticket && isWaiting(event.ticket.page, event.ticket.at)) break;
      this.#overdue.delete(event);
    }
    return this.issued - this.passed + this.#overdue.size;
  }

  routeFor(method: string): number {
    const route =
      this.#routes.get(method) ?? this.#outbox.defineRoute(this.#handlerId, method, this.#roll);
    this.#routes.set(method, route);
    return route;
  }

  /** Returns the list for the next event's spare copy. Follow the sending with `record`. */
  prepare(): SpareCopies {
    const last = this.#last;
    return (last && this.#hasRoom(last) ? last : this.#newPage()).spares;
  }

  /** The quick way to send and record a post. Returns false unless there is plainly no obstacle. */
  tryPost({ name, keptRoute }: RemoteMethod, payload: unknown, capacity: Capacity): boolean {
    const page = this.#last;
    const outbox = this.#outbox;
    if (page === undefined || this.sending) return false;
    if (!this.#hasRoom(page) || !outbox.isClear(capacity)) return false;
    let weight: number;
    this.sending = true;
    try {
      weight = outbox.postKeeping(keptRoute, payload, page.spares);
    } finally {
      this.sending = false;
    }
    this.record(name, weight);
    return true;
  }

  /** That of the event which has been sent, until it is recorded. */
  get nextTicket(): Ticket {
    return { page: this.#tickets, at: this.#ticketsUsed };
  }

  /** @param event A post's method, or a call's request. */
  record(event: string | number | undefined, weight: number): void {
    const page = this.#last as Page;
    const i = page.length++;
    page.events[i] = page.spares.canResend(i) ? event : undefined;
    page.weights[i] = weight;
    page.weight += weight;
    this.#ticketsUsed++;
    this.issued++;
  }

  recordTimed(event: OutgoingTimedEvent): void {
    const { spares, length } = this.#last as Page;
    if (spares.canResend(length)) this.#keepTimed(event, spares.takeLast());
    this.record(undefined, event.weight);
  }

  forgetTimed(event: OutgoingTimedEvent): void {
    this.#timed.delete(event);
    this.#overdue.delete(event);
  }

  /** The other thread may not read a removal before these events are recalled. */
  noteRemoval(method: string | undefined): void {
    this.#removedBefore.set(method, this.issued);
  }

  /** Takes back up to `most` waiting events, the oldest first. */
  recall(most: number): RecalledEvent[] {
    const recalled: RecalledEvent[] = [];
    while (recalled.length < most && this.passed < this.issued) this.#recallNext(recalled);
    for (const event of this.#overdue) {
      if (recalled.length >= most) break;
      const { ticket } = event;
      if (ticket && recall(ticket.page, ticket.at)) this.#recallTimed(event, 0, recalled);
    }
    return recalled;
  }

  /** Takes back all that can be, with what is left of delayed and repeated events. */
  recallAll(): RecalledEvent[] {
    const recalled = this.recall(Infinity);
    for (const event of this.#timed) {
      const started = event.ticket ? recallRest(event.ticket.page, event.ticket.at) : -1;
      if (started >= 0) this.#recallTimed(event, started, recalled);
    }
    return recalled;
  }

  /** Drops the spare copies of events that have started. */
  #trim(): void {
    for (let page = this.#pages[0]; page; page = this.#pages[0]) {
      const { first, length, events, tickets, offset } = page;
      let i = this.#passed - first;
      while (i < length && !(isWaiting(tickets, offset + i) && events[i] !== undefined)) i++;
      this.#passed = first + i;
      if (i < length || (page === this.#last && this.sending)) return;
      if (this.#pages.shift() === this.#last) this.#last = undefined;
      page.spares.clear();
      if (this.#emptyPages.length < MOST_EMPTY_PAGES) this.#emptyPages.push(page);
    }
  }

  #hasRoom(page: Page): boolean {
    const isLight = page.weight < HEAVIEST_PAGE && page.spares.packedCount < MOST_PACKED;
    return isLight && this.#ticketsUsed < this.#tickets.length;
  }

  #newPage(): Page {
    const before = this.#last;
    this.#trim();
    if (this.#ticketsUsed === this.#tickets.length) {
      const size = Math.min(Math.max(4 * this.#tickets.length, SMALLEST_PAGE), LARGEST_PAGE);
      this.#tickets = newTicketPage(size);
      this.#ticketsUsed = 0;
      this.#outbox.notify('tickets', this.#roll, this.#tickets);
    }
    this.#last = this.#emptyPages.pop() ?? new Page(before);
    this.#last.open(this.issued, this.#tickets, this.#ticketsUsed);
    this.#pages.push(this.#last);
    if (!this.#willTrim) this.#trimAfter(FIRST_TRIM_MS);
    return this.#last;
  }

  /** Nothing says when a post has started, and no later one may come to look. */
  #trimAfter(ms: number): void {
    const { issued } = this;
    this.#willTrim = true;
    const trim = () => {
      const before = this.#passed;
      this.#willTrim = false;
      const isDone = this.#outbox.failure || this.passed === this.issued;
      const isInUse = this.issued > issued;
      if (!isInUse) this.#emptyPages.length = 0;
      if (!isDone || isInUse) this.#trimAfter(this.#passed === before ? 2 * ms : FIRST_TRIM_MS);
    };
    setTimeout(trim, timerDelay(ms)).unref();
  }

  #keepTimed(event: OutgoingTimedEvent, payload: unknown): void {
    event.spare = { payload };
    this.#timed.add(event);
    if (!this.onOverdue) return;
    event.watchDue(() => {
      this.#overdue.add(event);
      this.onOverdue?.();
    });
  }

  #recallNext(recalled: RecalledEvent[]): void {
    const { first, events, weights, tickets, offset, spares } = this.#pages[0] as Page;
    const number = this.#passed++;
    const i = number - first;
    if (!recall(tickets, offset + i)) return;
    this.#outbox.uncount(weights[i] as number, false);
    const entry = events[i] as string | number;
    const call = typeof entry === 'number' && (this.#outbox.take(entry) as PlainCall | undefined);
    if (call === undefined) return; // Its caller has given up.
    const event = call ? OutgoingCall.from(call) : (entry as string);
    const isPost = typeof event === 'string';
    const wasRemoved = [undefined, isPost ? event : event.method].some(
      (method) => number < (this.#removedBefore.get(method) ?? 0),
    );
    if (!wasRemoved) recalled.push({ event, payload: spares.read(i) });
    else if (!isPost) event.reject(new CancelledError('The call was removed from its queue'));
  }

  #recallTimed(event: OutgoingTimedEvent, started: number, recalled: RecalledEvent[]): void {
    this.#outbox.uncount(event.weight, true);
    this.#outbox.take(event.id);
    this.#outbox.tell('cancel', event.id);
    event.leaveMailbox(true);
    if (event.spare && event.skip(started)) recalled.push({ event, payload: event.spare.payload });
    else event.end(false);
  }
}
