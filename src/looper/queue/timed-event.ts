import type { EventHandle, Timing } from '../target.js';
import { Alarm, timeline } from '../time/timeline.js';
import type { EventObserver } from './event-observer.js';
import type { Method } from './method.js';

/** Keeps memory constant when a handler falls behind: later occurrences wait outside the queue. */
const MAX_QUEUED_OCCURRENCES = 64;

/** The backlog that holds a timed event. */
export interface TimedEventOwner {
  enqueue(method: Method, payload: unknown, observer: EventObserver, weight: number): void;
  forget(event: TimedEvent): void;
}

interface Repetition {
  readonly start: number;
  readonly period: number;
  readonly times: number;
  /** How many occurrences have been queued so far. */
  fired: number;
}

/** A delayed or repeated event: an alarm until it is due, then an observer in the queue. */
export class TimedEvent extends Alarm implements EventObserver, EventHandle {
  readonly method: Method;
  /** Its index in the backlog's list, or -1 once it has ended. */
  index = -1;
  /** How many of its occurrences are in the queue. */
  queued = 0;
  readonly #backlog: TimedEventOwner;
  readonly #payload: unknown;
  #repetition: Repetition | undefined;

  constructor(backlog: TimedEventOwner, method: Method, payload: unknown) {
    super();
    this.#backlog = backlog;
    this.method = method;
    this.#payload = payload;
  }

  get timed(): boolean {
    return true;
  }

  get foreign(): boolean {
    return false;
  }

  get withdrawn(): boolean {
    return this.index < 0;
  }

  arm({ first, dated, times, period }: Timing, postedAt: number): void {
    if (times > 1) this.#repetition = { start: postedAt + first, period, times, fired: 0 };
    if (dated) timeline.setDate(this, first);
    else timeline.set(this, postedAt + first);
  }

  fire(): void {
    this.queued++;
    this.#backlog.enqueue(this.method, this.#payload, this, 0);
    if (this.#repetition) this.#repetition.fired++;
    this.#armNext();
  }

  start(): boolean {
    const wasHeldBack = this.queued-- === MAX_QUEUED_OCCURRENCES;
    if (wasHeldBack) this.#armNext();
    if (this.queued === 0 && this.heapIndex < 0) this.cancel();
    else if (wasHeldBack) timeline.catchUp();
    return true;
  }

  finish(): void {}

  fail(): boolean {
    return false;
  }

  drop(): void {
    this.cancel();
  }

  cancel(): void {
    if (this.withdrawn) return;
    timeline.clear(this);
    this.#backlog.forget(this);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  /** Whether an occurrence has yet to be queued. */
  get hasFuture(): boolean {
    const repetition = this.#repetition;
    return repetition ? repetition.fired < repetition.times : this.heapIndex >= 0;
  }

  /** Lets the occurrences that are already due run, and no more. */
  endAfterQueued(): void {
    this.#repetition = undefined;
    timeline.clear(this);
    if (this.queued === 0) this.cancel();
  }

  #armNext(): void {
    if (!this.#repetition || this.queued >= MAX_QUEUED_OCCURRENCES) return;
    const { start, period, times, fired } = this.#repetition;
    if (fired < times) timeline.set(this, start + fired * period);
  }
}
