import { ClosedError, UnsupportedError, WorkerDiedError } from '../../base/errors.js';
import { cannotTerminate, handlerClosed, queueFull } from '../queue/refusals.js';
import { SharedHandlerState } from '../queue/shared-handler-state.js';
import { Activity, Cell } from '../runtime/activity.js';
import { runtime } from '../runtime/thread-runtime.js';
import {
  type CallOptions,
  checkCallOptions,
  type EventHandle,
  type MethodKey,
  type Target,
  type Timing,
} from '../target.js';
import { Deadline } from '../time/deadline.js';
import { EventSender } from './event-sender.js';
import { KeptEvents, type RecalledEvent } from './kept-events.js';
import type { Link } from './link.js';
import type { Outbox } from './outbox.js';
import { type EventRoute, OutgoingCall, OutgoingTimedEvent } from './outgoing-events.js';
import { type Address, Frame } from './protocol.js';
import { type RemoteMethod, RemoteMethods } from './remote-methods.js';

/** Stands in for the mailbox of a handler on another thread. */
export class RemoteMailbox implements Target, EventRoute {
  // These four are known only to the thread that spawned the handler.
  prototype: object | undefined;
  /** Takes over `close` for a handler whose thread ends with it. */
  closeThread: ((drain: boolean, timeout: number) => Promise<void>) | undefined;
  replaceThread: ((cause: Error) => void) | undefined;
  /** Has every handler of the thread keep its events from now on, as `replaceThread` needs. */
  prepareToReplace: (() => void) | undefined;

  paused = false;
  link!: Link;
  address!: Address;
  /** Absent if an older copy of loopd serves the handler. So is `pooled`. */
  kept: KeptEvents | undefined;
  /** The events that any instance of its pool may run. */
  pooled: KeptEvents | undefined;
  readonly #sharedState: SharedHandlerState;
  #methods!: RemoteMethods;
  #outbox!: Outbox;
  #sender!: EventSender;
  #lastAdmitted: RemoteMethod | undefined;
  /** Set while more posts of this method can go straight to the outbox. */
  #lastPosted: RemoteMethod | undefined;
  /** Likewise, for `tryPostPooled`. */
  #lastPooled: RemoteMethod | undefined;
  #activity: Activity | undefined;
  #keepsAll = false;
  #windingDown = false;
  #recalledAt = 0;
  #closing: Promise<void> | undefined;
  #finishClosing = () => {};

  constructor(link: Link, address: Address) {
    this.#sharedState = new SharedHandlerState(address.board);
    this.attach(link, address);
  }

  /** Points at the handler's thread, or at the one that has replaced it. */
  attach(link: Link, address: Address): void {
    const { outbox } = link;
    this.link = link;
    this.address = address;
    this.#outbox = outbox;
    this.#lastAdmitted = this.#lastPosted = this.#lastPooled = undefined;
    this.#activity = undefined;
    this.#recalledAt = 0;
    this.#methods = new RemoteMethods(address);
    this.#sender = new EventSender(outbox, address.id, this.#methods, this);
    if (!address.revision) return;
    this.kept = new KeptEvents(outbox, address.id);
    this.pooled = new KeptEvents(outbox, address.id);
  }

  get closed(): boolean {
    return this.#sharedState.closed;
  }

  /** What its looper is doing. It shows nothing unless that is a worker's. */
  get activity(): Activity {
    this.#activity ??= new Activity(this.address.activity);
    return this.#activity;
  }

  get takesPosts(): boolean {
    const outbox = this.#outbox;
    const open = !this.#sharedState.closed && outbox.failure === undefined && !this.#windingDown;
    return open && outbox.hasRoom(this.address.capacity);
  }

  /** How busy its thread is with our events. Infinity once it has closed or died. */
  get load(): number {
    if (this.#outbox.failure || this.closed) return Infinity;
    return this.#outbox.hasRoom(this.address.capacity) ? this.#outbox.load : Number.MAX_VALUE;
  }

  // Kept small, so that V8 inlines all of a post into its caller's loop.
  post(key: MethodKey, payload: unknown): void {
    const method = this.#lastPosted;
    const outbox = this.#outbox;
    const isSame = method !== undefined && key === method.name && !this.#sharedState.closed;
    if (isSame && outbox.tryPost(method.route, payload, this.address.capacity))
      method.postedAt = outbox.position;
    else this.#postAnother(key, payload);
  }

  /** The quick way to post for its pool. Returns false unless there is plainly no obstacle. */
  tryPostPooled(key: MethodKey, payload: unknown): boolean {
    const method = this.#lastPooled;
    const { pooled } = this;
    if (method === undefined || key !== method.name || method.keptBy !== pooled) return false;
    if (this.#sharedState.closed || !pooled?.tryPost(method, payload, this.address.capacity))
      return false;
    method.postedAt = this.#outbox.position;
    return true;
  }

  postKept(key: MethodKey, payload: unknown, kept: KeptEvents | undefined): void {
    const method = this.#admit(key);
    this.#sender.post(method, payload, kept);
    if (!kept && !this.#keepsAll) this.#lastPosted = method;
    else if (kept === this.pooled && !this.#windingDown) this.#lastPooled = method;
  }

  schedule(timing: Timing, key: MethodKey, payload: unknown, kept = this.kept): EventHandle {
    const method = this.#admit(key);
    const event = new OutgoingTimedEvent(method.name, timing);
    this.#sender.schedule(method, event, payload, kept);
    return event.handle;
  }

  call(key: MethodKey, payload: unknown, options?: CallOptions, kept?: KeptEvents) {
    const method = this.#admit(key);
    if (!options) return this.#sender.plainCall(method, payload, kept ?? this.#keeper);
    if (checkCallOptions(options).terminate) this.#allowTermination();
    return this.#callWith(options, method, payload, kept ?? this.#keeper);
  }

  deliver(key: MethodKey, payload: unknown, kept = this.#keeper): Promise<void> {
    const method = this.#admit(key);
    return new Promise((resolve, reject) => {
      const call = new OutgoingCall(Frame.DELIVER, method.name, false, () => resolve(), reject);
      this.#sender.call(method, call, payload, kept);
    });
  }

  /** Sends a call with a ticket, so that its caller can withdraw it. */
  sendKept(call: OutgoingCall, payload: unknown): void {
    this.#sender.call(this.#admit(call.method), call, payload, this.kept);
  }

  /** From now on, keeps every event for a thread that replaces this one, not only delayed ones. */
  keepAll(): void {
    this.#keepsAll = true;
    this.#lastPosted = undefined;
  }

  /** Its pool is closing, so this thread may post no more. */
  windDown(): void {
    this.#windingDown = true;
    this.#lastPosted = this.#lastPooled = undefined;
    this.paused = false;
    this.#outbox.notify('windDown', this.address.id);
  }

  resend(event: RecalledEvent, kept: KeptEvents): void {
    this.#sender.resend(event, kept);
  }

  /** Has the handler drop the events that have been recalled from it. */
  announceRecall(): void {
    this.#outbox.notify('recalled', this.address.id);
    this.#recalledAt = this.#outbox.position;
  }

  remove(key?: MethodKey): void {
    const methods = this.#matching(key);
    const name = key === undefined ? key : methods[0]?.name;
    this.#outbox.tell('remove', this.address.id, name);
    this.flagUrgent();
    this.kept?.noteRemoval(name);
    this.pooled?.noteRemoval(name);
    for (const method of methods) {
      method.removedAt = this.#outbox.position;
      for (const event of method.timed) event.end(false);
    }
  }

  has(key?: MethodKey): boolean {
    const methods = this.#matching(key);
    runtime.readLinksNow();
    const outbox = this.#outbox;
    if (outbox.failure) return false;
    // A stuck thread still shows the events that have been recalled from it.
    if (!outbox.hasBeenRead(this.#recalledAt) && outbox.pending === 0) return false;
    // The shared state covers what the other thread has read. The rest we know ourselves.
    return methods.some(({ timed, postedAt, removedAt, cancelledAt, row }) => {
      if (timed.size > 0 || (postedAt > removedAt && !outbox.hasBeenRead(postedAt))) return true;
      if (!outbox.hasBeenRead(removedAt)) return false;
      if (this.#sharedState.shows(row, false)) return true;
      return outbox.hasBeenRead(cancelledAt) && this.#sharedState.shows(row, true);
    });
  }

  stop(): void {
    this.#pause(!this.#windingDown);
  }

  resume(): void {
    this.#pause(false);
  }

  async idle(role: 'call' | 'background' = 'call'): Promise<void> {
    const { id } = this.address;
    const outbox = this.#outbox;
    try {
      await outbox.ask({ subject: id, role }, 'idle', id);
    } catch (error) {
      if (outbox.replaced && outbox !== this.#outbox) await this.idle(role);
      else if (!(error instanceof ClosedError)) throw error;
    }
  }

  async ready(): Promise<void> {
    let outbox: Outbox;
    do {
      this.#checkOpen();
      outbox = this.#outbox;
      await outbox.whenRoom(this.address.capacity);
    } while (outbox.failure || this.closed || this.#windingDown);
  }

  close(drain: boolean, timeout: number): Promise<void> {
    if (this.closeThread) return this.closeThread(drain, timeout);
    const { id, className } = this.address;
    const outbox = this.#outbox;
    this.#closing ??= new Promise((resolve) => {
      this.#finishClosing = resolve;
    });
    // A thread that takes this one's place is asked again.
    const finish = () => outbox === this.#outbox && this.#finishClosing();
    outbox.ask({ subject: id, role: 'call' }, 'close', id, drain).then(finish, finish);
    this.markClosed(drain);
    const deadline = new Deadline(timeout, () => {
      this.#outbox.tell('close', id, false);
      this.markClosed(false);
      this.#outbox.abandon(id, new ClosedError(`${className} did not close within ${timeout} ms`));
    });
    void this.#closing.then(() => deadline.cancel());
    return this.#closing;
  }

  /** Makes posts throw from now on, on every thread. */
  markClosed(drain: boolean): void {
    this.#sharedState.close();
    this.flagUrgent();
    if (!drain) for (const kept of [this.kept, this.pooled]) kept?.noteRemoval(undefined);
  }

  flagUrgent(): void {
    this.#sharedState.flagUrgent();
  }

  flagFront(): void {
    this.flagUrgent();
    if (this.address.activity) this.activity.cells[Cell.URGENT] = 1;
  }

  get #keeper(): KeptEvents | undefined {
    return this.#keepsAll ? this.kept : undefined;
  }

  #postAnother(key: MethodKey, payload: unknown): void {
    this.postKept(key, payload, this.#keeper);
  }

  #callWith(options: CallOptions, method: RemoteMethod, payload: unknown, kept?: KeptEvents) {
    return new Promise((resolve, reject) => {
      const call = new OutgoingCall(Frame.CALL, method.name, !!options.front, resolve, reject);
      try {
        call.watch(`The call to ${this.address.className}.${method.name}`, options);
        this.#sender.call(method, call, payload, kept, options.transfer);
      } catch (error) {
        call.reject(error);
      }
    });
  }

  #allowTermination(): void {
    const { className } = this.address;
    if (!this.prepareToReplace) throw cannotTerminate(className);
    if (!this.kept)
      throw new UnsupportedError(`"terminate" needs a newer loopd than ${className} imports`);
    this.prepareToReplace();
  }

  #pause(paused: boolean): void {
    this.paused = paused;
    this.#outbox.tell('pause', this.address.id, paused);
    this.flagUrgent();
  }

  #checkOpen(): void {
    if (this.closed || this.#windingDown) throw handlerClosed(this.address.className);
    const { failure } = this.#outbox;
    if (!failure) return;
    if (failure instanceof WorkerDiedError)
      throw new WorkerDiedError(failure.cause, failure.eventsNotRun, failure.ownEventsNotRun);
    throw handlerClosed(this.address.className);
  }

  #admit(key: MethodKey): RemoteMethod {
    const last = this.#lastAdmitted;
    if (last !== undefined && key === last.name && this.takesPosts) return last;
    return this.#admitAnother(key);
  }

  #admitAnother(key: MethodKey): RemoteMethod {
    const { className, capacity } = this.address;
    const method = this.#methods.get(key, this.prototype);
    this.#checkOpen();
    if (!this.#outbox.hasRoom(capacity))
      throw queueFull(className, this.#outbox.nameLimit(capacity));
    this.#lastAdmitted = method;
    return method;
  }

  #matching(key: MethodKey | undefined): readonly RemoteMethod[] {
    return key === undefined ? this.#methods.all : [this.#methods.get(key, this.prototype)];
  }
}
