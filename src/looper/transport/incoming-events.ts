// Events from another thread, while they are in a queue here.

import { CancelledError } from '../../base/errors.js';
import type { AnyGenerator, EventObserver } from '../queue/event-observer.js';
import type { Mailbox } from '../queue/mailbox.js';
import type { Method } from '../queue/method.js';
import type { OpenGenerator } from '../queue/open-generator.js';
import { QueuedCall } from '../queue/queued-call.js';
import { TimedEvent } from '../queue/timed-event.js';
import { soleCall } from '../runtime/printing-call.js';
import type { CallSignal } from './call-signal.js';
import type { ProgressCounters } from './progress-counters.js';
import { Frame } from './protocol.js';
import { isRecalled, type Ticket, take, takeOccurrence } from './tickets.js';

/** The way back to the thread that sent an event. */
export interface Sender {
  readonly progress: ProgressCounters;
  /** By request: delayed events, streams, and calls that have a signal or a timeout. */
  readonly cancellable: Map<number, { cancel(): void }>;
  answer(kind: number, id: number, value: unknown): void;
  announceStart(id: number): void;
  /** Returns false if the sender is too old to read a stream. */
  openStream(id: number, mailbox: Mailbox, generator: OpenGenerator): boolean;
}

export interface Destination {
  readonly mailbox: Mailbox;
  readonly method: Method;
}

/** Posts in a row that their sender can recall. They leave the queue in order. */
export class RecallablePosts implements EventObserver {
  readonly withdrawn = false;
  readonly timed = false;
  readonly foreign = true;
  readonly #progress: ProgressCounters;
  readonly #page: Int32Array;
  #next: number;

  constructor(progress: ProgressCounters, { page, at }: Ticket) {
    this.#progress = progress;
    this.#page = page;
    this.#next = at;
  }

  start(weight: number): boolean {
    return this.#progress.startIf(take(this.#page, this.#next++), weight);
  }

  finish(): void {
    this.#progress.finish();
  }

  fail(): boolean {
    return this.#progress.fail();
  }

  drop(_reason: Error, weight: number): void {
    if (this.start(weight)) this.finish();
  }

  discardRecalled(count: number): number {
    let discarded = 0;
    for (; discarded < count && isRecalled(this.#page, this.#next); discarded++) this.start(0);
    return discarded;
  }
}

export class RemoteCall extends QueuedCall {
  /** Present if its caller can abort it. */
  signal: CallSignal | undefined = undefined;
  readonly #sender: Sender;
  readonly #mailbox: Mailbox;
  readonly #id: number;
  readonly #weight: number;
  readonly #ticket: Ticket | undefined;
  #answered = false;

  constructor(sender: Sender, to: Destination, id: number, weight: number, ticket?: Ticket) {
    super(to.mailbox.backlog, to.method);
    this.#sender = sender;
    this.#mailbox = to.mailbox;
    this.#id = id;
    this.#weight = weight;
    this.#ticket = ticket;
  }

  override get foreign(): boolean {
    return true;
  }

  override start(): boolean {
    const isOurs = super.start();
    if (isOurs && this.signal) soleCall.id = this.#id;
    return isOurs;
  }

  finish(value: unknown): void {
    this.#answer(Frame.RESULT, value);
  }

  fail(error: unknown): boolean {
    return this.#answer(Frame.FAILURE, error);
  }

  stream(generator: AnyGenerator): boolean {
    const open = this.#mailbox.openGenerator(generator, this.method);
    if (!this.#answered && this.#sender.openStream(this.#id, this.#mailbox, open))
      this.#sender.progress.finish();
    else this.finish(generator);
    return true;
  }

  cancel(): void {
    if (this.waiting) this.giveUp(new CancelledError('The caller gave up'));
    else this.#answered = true; // Nobody is listening, so an error goes to onError.
  }

  discardRecalled(): number {
    const ticket = this.#ticket;
    return Number(ticket !== undefined && isRecalled(ticket.page, ticket.at) && !this.start());
  }

  protected announceStart(): void {
    this.#sender.announceStart(this.#id);
  }

  protected override onLeftQueue(): boolean {
    const won = this.#ticket === undefined || take(this.#ticket.page, this.#ticket.at);
    if (!won) this.#sender.cancellable.delete(this.#id);
    return this.#sender.progress.startIf(won, this.#weight);
  }

  #answer(kind: number, value: unknown): boolean {
    this.#sender.progress.finish();
    this.#sender.cancellable.delete(this.#id);
    if (!this.#answered) this.#sender.answer(kind, this.#id, value);
    return !this.#answered;
  }
}

/** A call whose caller has asked to hear when it starts. */
export class AnnouncedCall extends RemoteCall {
  override start(): boolean {
    const isOurs = super.start();
    if (isOurs) this.announceStart();
    return isOurs;
  }
}

export class RemoteDelivery extends RemoteCall {
  override finish(): void {
    super.finish(undefined);
  }

  override fail(): boolean {
    this.finish();
    return false;
  }

  override stream(): boolean {
    return false;
  }
}

export class RemoteTimedEvent extends TimedEvent {
  readonly #onEnd: () => void;
  readonly #ticket: Ticket | undefined;
  #started = 0;

  constructor(to: Destination, payload: unknown, onEnd: () => void, ticket: Ticket | undefined) {
    super(to.mailbox.backlog, to.method, payload);
    this.#onEnd = onEnd;
    this.#ticket = ticket;
  }

  override get foreign(): boolean {
    return true;
  }

  override start(): boolean {
    const ticket = this.#ticket;
    const won = !ticket || takeOccurrence(ticket.page, ticket.at, this.#started++ & 0x7fffffff);
    super.start();
    if (!won) this.cancel();
    return won;
  }

  override cancel(): void {
    if (this.withdrawn) return;
    super.cancel();
    this.#onEnd();
  }
}
