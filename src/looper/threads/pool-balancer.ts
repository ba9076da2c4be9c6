// Moves a pool's waiting events to its free threads.
//
// An event goes to one instance when it is posted, so it runs even if this thread never yields. It
// stays recallable until it starts. While events wait, each instance is asked to say when it is
// free, and is then given the oldest events of the longest queue, up to half of it.

import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import type { RecalledEvent } from '../transport/kept-events.js';
import type { Link, Rescuer } from '../transport/link.js';
import type { RemoteMailbox } from '../transport/remote-mailbox.js';
import { FIRST_MOVE, Lane } from './pool-lane.js';

const FIRST_PAUSE_MS = 1;
const LONGEST_PAUSE_MS = 256;
const LARGEST_MOVE = 4096;

export class PoolBalancer {
  /** How many times events have changed threads. */
  moves = 0;
  readonly #lanes: readonly Lane[];
  readonly #onSettled: (() => void)[] = [];
  readonly #rescuers = new Map<Link, Rescuer>();
  #timer: NodeJS.Timeout | undefined;
  #pause = 0;

  constructor(members: readonly RemoteMailbox[]) {
    this.#lanes = members.map((mailbox) => new Lane(mailbox));
    for (const lane of this.#lanes) this.#follow(lane);
  }

  get hasWaiting(): boolean {
    return this.#lanes.some((lane) => lane.waiting > 0);
  }

  /** Must follow every post. */
  readonly lookSoon = (): void => {
    if (this.#pause !== FIRST_PAUSE_MS) this.#lookAfter(FIRST_PAUSE_MS);
  };

  /** Resolves when no event waits that could move. */
  whenSettled(): Promise<void> {
    this.lookSoon();
    return new Promise((resolve) => this.#onSettled.push(resolve));
  }

  /** Lets the threads, which may outlive the pool's handler, forget it. */
  close(): void {
    for (const [link, rescuer] of this.#rescuers) link.rescuers.delete(rescuer);
  }

  /** Sees to it that the lane's events are rescued if its present thread ends. */
  #follow(lane: Lane): void {
    const { link } = lane.mailbox;
    if (this.#rescuers.has(link) || link.outbox.failure) return;
    const rescuer = (replaced: boolean) => {
      this.#rescuers.delete(link);
      const hasPlace = this.#lanes.some((each) => each.isOpen && (each !== lane || replaced));
      const recalled = hasPlace ? lane.events.recallAll() : [];
      return () => {
        this.#follow(lane);
        this.#spread(recalled, lane);
      };
    };
    lane.stall = undefined;
    lane.events.onOverdue = this.lookSoon;
    link.rescuers.add(rescuer);
    this.#rescuers.set(link, rescuer);
  }

  #lookAfter(pause: number): void {
    clearTimeout(this.#timer);
    this.#pause = pause;
    this.#timer = setTimeout(this.#look, pause).unref();
  }

  readonly #look = (): void => {
    const pause = this.#pause;
    this.#pause = 0;
    for (const lane of this.#lanes) lane.fresh = false;
    if (this.#settleIfDone()) return;
    for (const lane of this.#lanes) {
      this.#moveIfOvertaken(lane);
      this.#ask(lane);
    }
    // Looking also drops the spare copies of events that have started.
    this.#lookAfter(Math.min(2 * pause, LONGEST_PAUSE_MS));
  };

  #settleIfDone(): boolean {
    const waiting = this.#lanes.filter((lane) => lane.waiting > 0);
    if (waiting.length === 0) for (const resolve of this.#onSettled.splice(0)) resolve();
    return waiting.length === 0;
  }

  #ask(lane: Lane): void {
    if (lane.asked || !lane.isOpen) return;
    const { link, address } = lane.mailbox;
    const answered = (isFree: boolean) => () => {
      lane.asked = false;
      if (isFree) this.#onFree(lane);
    };
    lane.asked = true;
    link.outbox
      .ask({ subject: address.id, role: 'background' }, 'free', address.id)
      .then(answered(true), answered(false));
  }

  #onFree(lane: Lane): void {
    if (this.#settleIfDone() || !lane.isOpen) return;
    let [longest, most] = [lane, 0];
    for (const other of this.#lanes) {
      const { waiting } = other;
      if (waiting > most && !other.fresh && !other.mayBeUnpacking())
        [longest, most] = [other, waiting];
    }
    if (lane.waiting > 0 || most === 0 || longest.sampleIsQuick()) {
      lane.appetite = FIRST_MOVE;
    } else {
      this.#move(longest, lane, Math.min(Math.ceil(most / 2), lane.appetite));
      lane.appetite = Math.min(2 * lane.appetite, LARGEST_MOVE);
      this.#ask(lane);
    }
    this.lookSoon();
  }

  /**
   * Under a steady load no thread is ever free. Then a queue moves once it has stood still for as
   * long as it would have taken to get through another.
   */
  #moveIfOvertaken(lane: Lane): void {
    const { stall, events } = lane;
    const { passed } = events;
    if (lane.waiting === 0) {
      lane.stall = undefined;
    } else if (stall?.passed !== passed) {
      lane.stall = { passed, issued: this.#lanes.map((each) => each.events.issued) };
    } else {
      const ahead = this.#lanes.find(
        (other, i) => other.isOpen && other.events.passed > (stall.issued[i] as number),
      );
      if (ahead && !lane.mayBeUnpacking()) this.#move(lane, ahead, LARGEST_MOVE);
    }
  }

  #move(from: Lane, to: Lane, most: number): void {
    const start = performance.now();
    const recalled = from.events.recall(most);
    from.mailbox.announceRecall();
    from.sampleIsQuick(); // What was recalled is no progress.
    for (const event of recalled) to.mailbox.resend(event, to.events);
    to.fresh = true;
    to.allowForUnpacking(performance.now() - start);
    this.moves++;
  }

  /** Deals out the events of a thread that has ended. Its successor needs time to start. */
  #spread(recalled: readonly RecalledEvent[], from: Lane): void {
    const others = this.#lanes.filter((lane) => lane !== from && lane.isOpen);
    recalled.forEach((event, i) => {
      const { mailbox, events } = others[i % others.length] ?? from;
      mailbox.resend(event, events);
    });
    this.moves++;
    this.lookSoon();
  }
}
