import { CancelledError, ClosedError, DeadlockError } from '../../base/errors.js';
import { noticeEarlierStore, withContext } from '../runtime/post-context.js';
import { runtime } from '../runtime/thread-runtime.js';
import {
  type CallOptions,
  checkCallOptions,
  type EventHandle,
  type MethodKey,
  type Target,
  type Timing,
} from '../target.js';
import { Deadline, watchLimits } from '../time/deadline.js';
import { timeline } from '../time/timeline.js';
import type { Backlog } from './backlog.js';
import { DeadlockWatch, type Wait } from './deadlock-watch.js';
import type { Dispatcher } from './dispatcher.js';
import type { AnyGenerator } from './event-observer.js';
import { HandlerScheduler } from './handler-scheduler.js';
import { localStream } from './local-stream.js';
import { type Method, MethodTable } from './method.js';
import { OpenGenerator, type StepKind } from './open-generator.js';
import { LocalCall, LocalDelivery } from './queued-call.js';
import { awaitedItself, cannotTerminate, handlerClosed, queueFull } from './refusals.js';
import type { Handler, Runner } from './runner.js';
import { TimedEvent } from './timed-event.js';

/**
 * The way in to a handler on this thread: admits, removes and refuses its events. When they run is
 * up to its scheduler.
 */
export class Mailbox implements Target {
  readonly handler: Handler;
  readonly methods: MethodTable;
  readonly backlog: Backlog;
  /** Resolves when closing has finished. */
  readonly whenClosed: Promise<void>;
  /** Called then too. Unlike a promise's callbacks, these can be taken back. */
  readonly onClosed = new Set<() => void>();
  readonly #scheduler: HandlerScheduler;
  readonly #runner: Runner;
  readonly #generators = new Set<OpenGenerator>();
  #deadlocks: DeadlockWatch | undefined;
  #closeForCallers: Promise<void> | undefined;
  #closing = false;
  #finishClosing: () => void = () => {};

  constructor(handler: Handler, dispatcher: Dispatcher, concurrency: number) {
    this.handler = handler;
    this.methods = new MethodTable(handler);
    this.#scheduler = new HandlerScheduler(handler, dispatcher, concurrency);
    this.backlog = this.#scheduler.backlog;
    this.#runner = this.#scheduler.runner;
    this.whenClosed = new Promise((resolve) => {
      this.#finishClosing = () => {
        resolve();
        for (const callback of this.onClosed) callback();
        this.onClosed.clear();
      };
    });
  }

  get className(): string {
    return this.handler.constructor.name;
  }

  get concurrency(): number {
    return this.#scheduler.concurrency;
  }

  get closed(): boolean {
    return this.#closing;
  }

  post(key: MethodKey, payload: unknown): void {
    const method = this.#admit(key);
    this.#letDueEventsIn();
    this.backlog.add(method, withContext(payload), undefined, 0);
  }

  schedule(timing: Timing, key: MethodKey, payload: unknown): EventHandle {
    const event = new TimedEvent(this.backlog, this.#admit(key), withContext(payload));
    this.backlog.addTimed(timing, timeline.now(), event);
    if (timing.first === 0 || timing.dated) timeline.catchUp();
    return event;
  }

  call(key: MethodKey, payload: unknown, options?: CallOptions): Promise<unknown> {
    const method = this.#admit(key);
    this.#letDueEventsIn();
    const call = new LocalCall(this.backlog, method, this.#toStream);
    if (options) {
      if (checkCallOptions(options).terminate) throw cannotTerminate(this.className);
      const what = `The call to ${this.className}.${method.name}`;
      call.onSettled = watchLimits(what, options, (error) => call.giveUp(error));
    }
    const promise = this.#promiseFor(call, method);
    if (options?.front) this.backlog.addFirst(method, withContext(payload), call);
    else this.backlog.add(method, withContext(payload), call, 0);
    return promise;
  }

  deliver(key: MethodKey, payload: unknown): Promise<void> {
    const method = this.#admit(key);
    this.#letDueEventsIn();
    const delivery = new LocalDelivery(this.backlog, method);
    this.backlog.add(method, withContext(payload), delivery, 0);
    return new Promise((resolve) => {
      delivery.onEnd = resolve;
    });
  }

  openGenerator(generator: AnyGenerator, { name }: Method): OpenGenerator {
    return new OpenGenerator(generator, name, this.backlog, this.#generators);
  }

  remove(key?: MethodKey): void {
    this.backlog.remove(
      key === undefined ? key : this.methods.get(key),
      () => new CancelledError(`The call was removed from the queue of ${this.className}`),
    );
  }

  has(key?: MethodKey): boolean {
    return key === undefined ? !this.backlog.isEmpty : this.backlog.has(this.methods.get(key));
  }

  stop(): void {
    this.#scheduler.setPaused(!this.#closing);
  }

  resume(): void {
    this.#scheduler.setPaused(false);
  }

  idle(): Promise<void> {
    timeline.catchUp();
    const idle = this.#scheduler.whenIdle();
    if (this.#runner.running === 0) return idle;
    let fail: (error: Error) => void;
    const message = `${this.className} cannot wait to be idle from one of its own events`;
    const wait = waitForAll(idle, () => fail(new DeadlockError(message)));
    return this.#watch(wait, (resolve, reject) => {
      fail = reject;
      void idle.then(resolve);
    });
  }

  /** Resolves when an event that came now would not have to wait for this handler. */
  free(): Promise<void> {
    return this.#scheduler.whenFree();
  }

  async ready(): Promise<void> {
    if (!this.#closing) await this.backlog.dispatcher.room.wait();
    if (this.#closing) throw handlerClosed(this.className);
  }

  close(drain: boolean, timeout: number): Promise<void> {
    if (!this.#closing) this.#beginClosing();
    if (!drain) this.backlog.remove(undefined, () => handlerClosed(this.className));
    for (const generator of [...this.#generators]) {
      generator.onClosing();
      generator.abandon();
    }
    void this.#scheduler.whenIdle().then(this.#finishClosing);
    const deadline = new Deadline(timeout, () => {
      const reason = new ClosedError(`${this.className} did not close within ${timeout} ms`);
      this.backlog.remove(undefined, () => reason);
      this.#runner.abandon(reason);
      this.#finishClosing();
      this.#scheduler.update();
    });
    void this.whenClosed.then(() => deadline.cancel());
    this.resume();
    this.#closeForCallers ??= this.#watchClose();
    return this.#closeForCallers;
  }

  bind(dispatcher: Dispatcher): void {
    this.#scheduler.moveTo(dispatcher);
  }

  #admit(key: MethodKey): Method {
    const method = this.methods.get(key);
    const { activity, capacity } = this.backlog.dispatcher;
    const { pending } = activity;
    if (this.#closing || pending >= capacity) throw this.#refusal();
    if (pending === 0) noticeEarlierStore();
    return method;
  }

  #refusal(): Error {
    if (this.#closing) return handlerClosed(this.className);
    return queueFull(this.className, `capacity ${this.backlog.dispatcher.capacity}`);
  }

  /** A delay that has run out goes ahead of a new post, even if Node's timer has not fired yet. */
  #letDueEventsIn(): void {
    if (this.backlog.dispatcher.timed > 0) timeline.catchUp();
  }

  #beginClosing(): void {
    if (this.backlog.sharedState) {
      this.backlog.sharedState.close();
      runtime.readLinksNow(); // What other threads posted before they could know still counts.
    }
    this.#closing = true;
    this.backlog.dropFuture();
  }

  /** An event that awaits the close of its own handler is not waited for. */
  #watchClose(): Promise<void> {
    const wait = waitForAll(this.whenClosed, (event) => {
      this.#runner.release(event);
      this.#scheduler.update();
    });
    return this.#watch(wait, (resolve) => void this.whenClosed.then(resolve));
  }

  #promiseFor(call: LocalCall, { name }: Method): Promise<unknown> {
    const executor = (resolve: LocalCall['resolve'], reject: LocalCall['reject']) => {
      call.resolve = resolve;
      call.reject = reject;
    };
    if (this.#runner.running === 0) return new Promise(executor);
    const breakFor = () => call.giveUp(awaitedItself(this.className, name));
    return this.#watch({ needs: 'a slot', isOver: () => !call.waiting, breakFor }, executor);
  }

  #watch<T>(wait: Wait, executor: ConstructorParameters<typeof Promise<T>>[0]): Promise<T> {
    this.#deadlocks ??= new DeadlockWatch(this.#runner, this.#scheduler.concurrency);
    return this.#deadlocks.promise(wait, executor);
  }

  readonly #toStream = (generator: AnyGenerator, method: Method): unknown => {
    const open = this.openGenerator(generator, method);
    return localStream(generator, open, async (kind: StepKind, input) => {
      if (this.#closing && kind === 'return') return { done: true, value: input };
      if (this.#closing) throw handlerClosed(this.className);
      const call = new LocalCall(this.backlog, open.method);
      const result = this.#promiseFor(call, method);
      open.step(kind, withContext([kind, input]), call);
      return (await result) as IteratorResult<unknown>;
    });
  };
}

function waitForAll(end: Promise<void>, breakFor: Wait['breakFor']): Wait {
  let over = false;
  void end.then(() => {
    over = true;
  });
  return { needs: 'every slot', isOver: () => over, breakFor };
}
