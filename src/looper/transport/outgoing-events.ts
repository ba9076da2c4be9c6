// Calls and delayed events that this thread has sent, until they are answered. One that has been
// recalled is sent again as the same object, so its caller's promise or handle follows it.

import { clearTimeout, setTimeout } from 'node:timers';
import { systemNow, timerDelay } from '../../base/clock.js';
import { defineUnshareable } from '../../base/unshareable.js';
import { runtime } from '../runtime/thread-runtime.js';
import type { CallOptions, EventHandle, Timing } from '../target.js';
import { watchLimits } from '../time/deadline.js';
import type { Outbox, Request } from './outbox.js';
import { Frame } from './protocol.js';
import { isWaiting, recall, type Ticket } from './tickets.js';

/** What an event needs of the mailbox that it was last sent through. */
export interface EventRoute {
  /** Has the other thread read this one's frames before it starts another event. */
  flagUrgent(): void;
  /** The same, before it starts an event of any handler on that looper. */
  flagFront(): void;
  replaceThread: ((cause: Error) => void) | undefined;
}

/** A call with no options. It becomes an `OutgoingCall` if it is recalled. */
export interface PlainCall extends Request {
  readonly method: string;
}

export abstract class OutgoingEvent {
  subject: number | undefined = undefined;
  outbox = undefined as unknown as Outbox;
  route = undefined as unknown as EventRoute;
  id = 0;
  weight = 0;
  ticket: Ticket | undefined = undefined;
  readonly method: string;

  constructor(method: string) {
    this.method = method;
  }

  protected tellToCancel(): void {
    if (this.outbox.take(this.id)) this.outbox.tell('cancel', this.id);
    this.route.flagUrgent();
  }
}

export class OutgoingCall extends OutgoingEvent implements Request {
  /** CALL or DELIVER. */
  readonly kind: number;
  readonly front: boolean;
  readonly resolve: (value: unknown) => void;
  onStart: (() => void) | undefined = undefined;
  /** Whether its argument is to get a `signal` on the other thread. */
  hasSignal = false;
  readonly #reject: (error: unknown) => void;
  #stopWatching: (() => void) | undefined = undefined;

  constructor(
    kind: number,
    method: string,
    front: boolean,
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    super(method);
    this.kind = kind;
    this.front = front;
    this.resolve = resolve;
    this.#reject = reject;
  }

  static from(call: PlainCall): OutgoingCall {
    if (call instanceof OutgoingCall) return call;
    return new OutgoingCall(Frame.CALL, call.method, false, call.resolve, call.reject);
  }

  get role(): 'call' {
    return 'call';
  }

  get cancellable(): boolean {
    return this.#stopWatching !== undefined;
  }

  /** Whether it is certain that the call has not started. */
  get isWaiting(): boolean {
    return this.ticket !== undefined && isWaiting(this.ticket.page, this.ticket.at);
  }

  /** Returns false if the call may have started. Otherwise it never runs, and is never answered. */
  withdraw(): boolean {
    if (!this.ticket || !this.#recall()) return false;
    this.tellToCancel();
    return true;
  }

  /** Returns false if it has no signal to abort. */
  abort(reason: Error): boolean {
    if (this.hasSignal) this.outbox.notify('abortCall', this.id, reason);
    return this.hasSignal;
  }

  watch(what: string, options: CallOptions): void {
    const { terminate } = options;
    this.#stopWatching = watchLimits(what, options, (error) => {
      // This may be the middle of a post. It still goes ahead of the caller.
      if (terminate && !this.#recall()) queueMicrotask(() => this.#terminate(error));
      else this.tellToCancel();
      this.#reject(error);
    });
  }

  onAnswer(): void {
    this.#stopWatching?.();
  }

  reject(error: unknown): void {
    this.onAnswer();
    this.#reject(error);
  }

  /** Returns false if the call has started. */
  #recall(): boolean {
    if (!this.ticket) return true;
    const won = recall(this.ticket.page, this.ticket.at);
    if (won) this.outbox.uncount(this.weight, false);
    return won;
  }

  #terminate(cause: Error): void {
    runtime.readLinksNow();
    if (this.outbox.take(this.id)) this.route.replaceThread?.(cause);
  }
}

class RemoteHandle implements EventHandle {
  readonly cancel: () => void;

  constructor(cancel: () => void) {
    this.cancel = cancel;
  }

  [Symbol.dispose](): void {
    this.cancel();
  }
}

defineUnshareable({ EventHandle: RemoteHandle }, 'Pass a handler that owns it instead.');

/** A delayed or repeated event. */
export class OutgoingTimedEvent extends OutgoingEvent implements Request {
  timing: Timing;
  readonly postedAt = systemNow();
  /** A spare copy, in a box, if it can be sent again. */
  spare: { readonly payload: unknown } | undefined = undefined;
  /** Takes it off the books of the mailbox that it was last sent through. */
  onEnd: (cancelled: boolean) => void = () => {};
  #ended = false;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(method: string, timing: Timing) {
    super(method);
    this.timing = timing;
  }

  get role(): 'timed' {
    return 'timed';
  }

  get handle(): EventHandle {
    return new RemoteHandle(() => {
      if (this.#ended) return;
      this.tellToCancel();
      this.end(true);
    });
  }

  resolve(): void {
    this.end(false);
  }

  reject(): void {
    this.end(false);
  }

  end(cancelled: boolean): void {
    if (this.#ended) return;
    this.#ended = true;
    this.spare = undefined;
    this.leaveMailbox(cancelled);
  }

  leaveMailbox(cancelled: boolean): void {
    clearTimeout(this.#timer);
    this.onEnd(cancelled);
  }

  /** Leaves out the occurrences that have started. Returns whether any are left. */
  skip(started: number): boolean {
    const { first, dated, times, period } = this.timing;
    this.timing = { first: first + started * period, dated, times: times - started, period };
    return started < times;
  }

  /** Calls `onDue` just after the first occurrence is due. The other thread keeps real time. */
  watchDue(onDue: () => void): void {
    const { first, dated } = this.timing;
    const left = () => (dated ? first - Date.now() : this.postedAt + first - systemNow());
    const look = () => (left() > 0 ? this.watchDue(onDue) : onDue());
    this.#timer = setTimeout(look, timerDelay(Math.max(left(), 0) + 1)).unref();
  }
}
