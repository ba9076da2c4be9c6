import { Cell } from '../runtime/activity.js';
import type { Timing } from '../target.js';
import { timeline } from '../time/timeline.js';
import type { Dispatcher } from './dispatcher.js';
import type { EventObserver } from './event-observer.js';
import { latest } from './event-order.js';
import { EventQueue, Run } from './event-queue.js';
import type { Method } from './method.js';
import { MethodIndex } from './method-index.js';
import type { SharedHandlerState } from './shared-handler-state.js';
import { TimedEvent } from './timed-event.js';

const SWEEP_SLACK = 64;

let lastId = 0;

/** The cell of a looper's activity that counts this event while it is pending. */
export function pendingCell(observer: EventObserver | undefined): number {
  return observer?.foreign ? Cell.FOREIGN : Cell.OWN;
}

/** One handler's pending events, due and future, and the counts that others keep of them. */
export class Backlog {
  readonly queue = new EventQueue((run) => this.#countRun(run, -1));
  dispatcher: Dispatcher;
  /** Present once another thread holds a reference to the handler. */
  sharedState: SharedHandlerState | undefined = undefined;
  readonly #id = ++lastId;
  /** Events that were called off, and are still in the queue. */
  #withdrawn = 0;
  #timed: TimedEvent[] = [];
  /** Kept from the first search for a method's events until the backlog is empty. */
  #index: MethodIndex<Run | TimedEvent> | undefined = undefined;
  readonly #onChange: () => void;

  /** @param onChange Called when the first event in the queue may be another one. */
  constructor(dispatcher: Dispatcher, onChange: () => void) {
    this.dispatcher = dispatcher;
    this.#onChange = onChange;
  }

  /** Events in the queue that have not been withdrawn. */
  get due(): number {
    return this.queue.length - this.#withdrawn;
  }

  get isEmpty(): boolean {
    return this.due === 0 && this.#timed.length === 0;
  }

  add(method: Method, payload: unknown, observer: EventObserver | undefined, weight: number): void {
    this.dispatcher.activity.add(pendingCell(observer), 1);
    this.enqueue(method, payload, observer, weight);
  }

  /** Adds the first `count` of the payloads. */
  addAll(
    method: Method,
    payloads: readonly unknown[],
    count: number,
    observer: EventObserver,
    weight: number,
  ): void {
    this.dispatcher.activity.add(pendingCell(observer), count);
    this.enqueue(method, payloads[0], observer, weight);
    this.queue.pushAll(payloads, 1, count);
  }

  /** Adds an event ahead of all that wait on the looper. */
  addFirst(method: Method, payload: unknown, observer: EventObserver): void {
    const run = new Run(method, --latest.frontOrder, observer, 0);
    this.dispatcher.activity.add(pendingCell(observer), 1);
    this.queue.unshift(run, payload);
    this.#countRun(run, 1);
    this.#onChange();
  }

  addTimed(timing: Timing, postedAt: number, event: TimedEvent): TimedEvent {
    event.index = this.#timed.push(event) - 1;
    this.#index?.add(event);
    this.#countTimed(event, 1);
    event.arm(timing, postedAt);
    return event;
  }

  enqueue(
    method: Method,
    payload: unknown,
    observer: EventObserver | undefined,
    weight: number,
  ): void {
    if (latest.backlog !== this.#id) {
      latest.backlog = this.#id;
      latest.order++;
    }
    const { last } = this.queue;
    const isAlike = last?.method === method && last.observer === observer && last.weight === weight;
    if (isAlike && last.order === latest.order) this.queue.push(payload);
    else this.#startRun(new Run(method, latest.order, observer, weight), payload);
  }

  /** Discards the first event in the queue, which has been withdrawn. */
  skip(): void {
    this.#withdrawn--;
    this.queue.shift();
  }

  /** Accounts for a queued call that has just been marked as withdrawn. */
  withdraw(method: Method, call: EventObserver): void {
    this.#countQueued(method, -1);
    this.#free(call, 1);
    this.#discount(1);
  }

  /** Accounts for a delayed or repeated event that has ended. */
  forget(event: TimedEvent): void {
    const last = this.#timed.pop() as TimedEvent;
    if (last !== event) {
      last.index = event.index;
      this.#timed[last.index] = last;
    } else if (last.index === 0) {
      this.#timed = []; // Gives back the memory of a list that was once long.
    }
    event.index = -1;
    this.#index?.delete(event);
    this.#countTimed(event, -1);
    this.dispatcher.roomMade();
    if (event.queued > 0) this.#discount(event.queued);
  }

  has(method: Method): boolean {
    if (!method.loose) return method.queued + method.timed > 0;
    const index = this.#indexed();
    for (const each of index.of(method)) {
      if (!each.withdrawn) return true;
      index.delete(each);
    }
    return false;
  }

  /** Drops the events of one method, or of all, in a time that goes by their number. */
  remove(method: Method | undefined, reason: () => Error): void {
    if (method && !this.has(method)) return;
    const found = method ? [...this.#indexed().of(method)] : this.#all();
    const runs = found.filter((each) => each instanceof Run).filter((run) => !run.withdrawn);
    const dropped = runs.map(({ observer, count, weight }) => ({ observer, count, weight }));
    for (const run of runs) {
      this.#countRun(run, -1);
      run.removed = true;
      this.#withdrawn += run.count;
      this.#free(run.observer, run.count);
    }
    this.queue.last = undefined;
    for (const each of found) if (each instanceof TimedEvent) each.cancel();
    this.#discount(0);
    let error: Error | undefined;
    for (const { observer, count, weight } of dropped) {
      for (let i = 0; observer && i < count; i++) {
        error ??= reason();
        observer.drop(error, weight);
      }
    }
  }

  /** Drops the events that their senders have recalled, without waiting to reach them. */
  discardRecalled(): void {
    this.queue.sweep(({ withdrawn, observer, count }) => {
      const recalled = withdrawn ? 0 : (observer?.discardRecalled?.(count) ?? 0);
      this.#free(observer, recalled);
      return recalled;
    });
    this.#discount(0);
  }

  /** Returns how many events have lost an occurrence. */
  dropFuture(): number {
    timeline.catchUp();
    const { length } = this.#timed.filter((event) => event.hasFuture);
    for (const event of [...this.#timed]) event.endAfterQueued();
    return length;
  }

  moveTo(dispatcher: Dispatcher): void {
    for (const each of this.#all()) {
      const [observer, count] = each instanceof Run ? [each.observer, each.count] : [each, 1];
      this.#free(observer, count);
      dispatcher.activity.add(pendingCell(observer), count);
    }
    this.dispatcher.timed -= this.#timed.length;
    this.dispatcher = dispatcher;
    dispatcher.timed += this.#timed.length;
  }

  /** Starts showing other threads which methods have events pending. */
  publish(sharedState: SharedHandlerState): void {
    sharedState.clearCounts();
    for (const { row, queued, timed } of new Set(this.#all().map(({ method }) => method))) {
      if (queued > 0) sharedState.add(row, false, 1);
      if (timed > 0) sharedState.add(row, true, 1);
    }
    this.sharedState = sharedState;
  }

  /** The delayed and repeated events, and the runs of the others. */
  #all(): (Run | TimedEvent)[] {
    const all: (Run | TimedEvent)[] = [...this.#timed];
    this.queue.sweep((run) => {
      if (!run.withdrawn && !run.observer?.timed) all.push(run);
      return 0;
    });
    return all;
  }

  #indexed(): MethodIndex<Run | TimedEvent> {
    if (this.#index) return this.#index;
    const index = new MethodIndex<Run | TimedEvent>();
    for (const each of this.#all()) index.add(each);
    if (!this.isEmpty) this.#index = index;
    return index;
  }

  #startRun(run: Run, payload: unknown): void {
    this.queue.pushRun(run, payload);
    this.#countRun(run, 1);
    if (this.due > 1) return;
    latest.wakings++;
    this.#onChange();
  }

  #countRun(run: Run, change: 1 | -1): void {
    if (run.observer?.timed) return;
    if (!run.withdrawn) this.#countQueued(run.method, change);
    if (!this.#index) return;
    if (change > 0) this.#index.add(run);
    else if (this.queue.length + this.#timed.length > 0) this.#index.delete(run);
    else this.#index = undefined;
  }

  #countQueued(method: Method, change: 1 | -1): void {
    method.queued += change;
    if (method.queued === (change > 0 ? 1 : 0)) this.sharedState?.add(method.row, false, change);
  }

  #countTimed(event: TimedEvent, change: 1 | -1): void {
    const { method } = event;
    method.timed += change;
    if (method.timed === (change > 0 ? 1 : 0)) this.sharedState?.add(method.row, true, change);
    this.dispatcher.activity.add(pendingCell(event), change);
    this.dispatcher.timed += change;
  }

  #free(observer: EventObserver | undefined, count: number): void {
    this.dispatcher.activity.add(pendingCell(observer), -count);
    this.dispatcher.roomMade();
  }

  #discount(withdrawn: number): void {
    this.#withdrawn += withdrawn;
    if (this.due === 0 || this.queue.length > 2 * this.due + SWEEP_SLACK) {
      this.queue.sweep((run) => (run.withdrawn ? run.count : 0));
      this.#withdrawn = 0;
    }
    this.#onChange();
  }
}
