import { Signal } from './signal.js';

/**
 * A signal whose events can be stored now and delivered later.
 *
 * @example
 * const lines = new EventBuffer<string>();
 * lines.push('starting');
 * lines.connect(console.log);
 * lines.flush();
 */
export class EventBuffer<T> extends Signal<[event: T]> {
  #events: T[] = [];
  /** How many at the front a flush has delivered. */
  #delivered = 0;
  #flushing = false;

  /** How many events are stored. */
  get length(): number {
    return this.#events.length - this.#delivered;
  }

  push(event: T): void {
    this.#events.push(event);
  }

  /**
   * Delivers the stored events to the slots and forgets them. Those pushed meanwhile stay for the
   * next flush, as do those after one whose slot throws.
   */
  flush(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    const events = this.#events;
    try {
      for (const end = events.length; this.#events === events && this.#delivered < end; ) {
        this.emit(events[this.#delivered++] as T);
      }
    } finally {
      this.#events = this.#events.slice(this.#delivered);
      this.#delivered = 0;
      this.#flushing = false;
    }
  }

  /** Delivers the stored events and keeps them. */
  replay(): void {
    for (const event of this.#events.slice(this.#delivered)) this.emit(event);
  }

  clear(): void {
    this.#events = [];
    this.#delivered = 0;
  }
}
