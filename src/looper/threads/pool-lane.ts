import { performance } from 'node:perf_hooks';
import type { KeptEvents } from '../transport/kept-events.js';
import type { RemoteMailbox } from '../transport/remote-mailbox.js';

export const FIRST_MOVE = 16;
/** A queue that moves faster than this runs its events in less time than it takes to move them. */
const QUICK_EVENTS_PER_MS = 100;
/** Arguments of this weight take as long to move as one more event. */
const WORDS_PER_EVENT = 1024;
/** How fast a thread unpacks the slowest kinds of value, such as maps. */
const UNPACKED_WORDS_PER_MS = 5000;
const LONGEST_UNPACKING_MS = 250;

/** One instance, and the pool's events that wait there. */
export class Lane {
  asked = false;
  /** It has just been given events, and gets a moment to start them. */
  fresh = false;
  /** Where its queue stood at the last look, and how many events the lanes had been sent by then. */
  stall: { readonly passed: number; readonly issued: readonly number[] } | undefined;
  /** How many events it may be given next. It doubles for as long as that keeps helping. */
  appetite = FIRST_MOVE;
  readonly mailbox: RemoteMailbox;
  #sample = { passed: 0, weight: 0, time: 0 };
  /** The event at the head of its queue, and when it was first seen there or last seen being unpacked. */
  #head = { passed: -1, time: 0 };
  #unpackedBy = 0;

  constructor(mailbox: RemoteMailbox) {
    this.mailbox = mailbox;
  }

  get events(): KeptEvents {
    return this.mailbox.pooled as KeptEvents;
  }

  get isOpen(): boolean {
    return !this.mailbox.closed && !this.mailbox.link.outbox.failure;
  }

  get waiting(): number {
    return this.mailbox.link.outbox.failure ? 0 : this.events.waiting;
  }

  /** Whether its queue has moved quickly since this was last asked. */
  sampleIsQuick(): boolean {
    const before = this.#sample;
    const [passed, time] = [this.events.passed, performance.now()];
    const weight = this.mailbox.link.outbox.startedWeight;
    this.#sample = { passed, weight, time };
    const progress = passed - before.passed + ((weight - before.weight) | 0) / WORDS_PER_EVENT;
    return progress > QUICK_EVENTS_PER_MS * (time - before.time);
  }

  /** It has been given events that took this long to pack. Unpacking them takes no longer. */
  allowForUnpacking(ms: number): void {
    this.#unpackedBy = performance.now() + ms;
  }

  /**
   * Whether its queue may stand still only because its thread is unpacking large arguments. The
   * next thread would have to do that too, and could lose the event in turn, for ever.
   */
  mayBeUnpacking(): boolean {
    const { activity, link } = this.mailbox;
    const [passed, time] = [this.events.passed, performance.now()];
    if (passed !== this.#head.passed || link.outbox.isUnpacking) this.#head = { passed, time };
    if (time < this.#unpackedBy) return true;
    if (activity.isBusy) return false;
    // Only loopd's part of the work shows. The time for Node's is a guess, from the weight.
    const needed = link.outbox.pendingWeight / UNPACKED_WORDS_PER_MS;
    return time - this.#head.time < Math.min(needed, LONGEST_UNPACKING_MS);
  }
}
