import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import type { Channel, FrameSink } from '../wire/channel.js';

const SPIN_MS = 0.08;
/** On one core, the other thread's turn has to fit into the wait. */
const BLOCK_MS = 0.2;
/** Each spin in vain doubles the number of waits that go straight to parking, up to this. */
const MAX_SKIPPED_SPINS = 64;

/** What the runtime needs of a connection to another thread. */
export interface PolledLink extends FrameSink {
  /** The name of the other thread. */
  readonly thread: string;
  readonly channel: Channel;
  /** Whether the other thread has work that the process should stay alive for. */
  readonly hasWork: boolean;
  /** Acknowledges what has been read, and says whether this thread is busy. */
  report(busy: boolean): void;
}

/** Reads a thread's links, and waits for more frames: first by spinning, then by parking. */
export class LinkPoller {
  /** Replaced, never changed, since reading a frame can add a link. */
  links: readonly PolledLink[] = [];
  #cores = 0;
  /** A frame can ask for all links to be read. Its own is then left to the read under way. */
  readonly #beingRead: PolledLink[] = [];
  #spinEnd = 0;
  #spinsToSkip = 0;
  #nextSpinsToSkip = 0;

  add(link: PolledLink): void {
    this.links = [...this.links, link];
    this.#cores ||= availableParallelism();
  }

  delete(link: PolledLink): void {
    this.links = this.links.filter((other) => other !== link);
  }

  /** Reads about `limit` frames at most from each link, and returns how many there were in all. */
  read(limit: number): number {
    let count = 0;
    for (const link of this.links) count += this.#readLink(link, limit);
    return count;
  }

  /** Reads all that has been sent so far, also on the links that those frames open. */
  readAll(): number {
    let count = 0;
    for (let known: readonly PolledLink[] = []; known !== this.links; ) {
      known = this.links;
      count += this.read(Infinity);
    }
    return count;
  }

  /**
   * Returns whether to read again without sleeping: while frames flow, and for a moment after,
   * since a reply is often microseconds away.
   */
  spin(framesRead: number, isRoot: boolean): boolean {
    if (framesRead > 0) {
      if (this.#spinEnd > 0) this.#nextSpinsToSkip = 0;
      this.#spinEnd = 0;
    } else if (this.#cores === 1) {
      return this.#blockBriefly(isRoot);
    } else if (this.#spinEnd === 0) {
      if (!this.#hasCoreToSpare(isRoot) || this.#spinsToSkip-- > 0) return false;
      this.#spinEnd = performance.now() + SPIN_MS;
    } else if (performance.now() > this.#spinEnd) {
      this.#spinEnd = 0;
      this.#noteWaitInVain();
      return false;
    }
    return true;
  }

  /** Asks for `onFrame` when the next frame is sent. Returns false if one came in meanwhile. */
  park(onFrame: () => void): boolean {
    const open = this.links.filter((link) => !link.suspended);
    for (const { channel } of open) channel.park(onFrame);
    return !open.some(({ channel }) => channel.hasMore);
  }

  /**
   * On one core a spin would keep the other thread from running. Blocking hands it the core for less
   * than parking costs, and holds up this thread's timers and I/O by no more than `BLOCK_MS`.
   */
  #blockBriefly(isRoot: boolean): boolean {
    const [link] = this.links;
    if (!link || this.links.length > 1 || link.suspended || (isRoot && !link.hasWork)) return false;
    if (this.#spinsToSkip-- > 0) return false;
    const hasFrame = link.channel.block(BLOCK_MS);
    if (hasFrame) this.#nextSpinsToSkip = 0;
    else this.#noteWaitInVain();
    return hasFrame;
  }

  #noteWaitInVain(): void {
    this.#spinsToSkip = this.#nextSpinsToSkip;
    this.#nextSpinsToSkip = Math.min(2 * this.#nextSpinsToSkip + 1, MAX_SKIPPED_SPINS);
  }

  /** Otherwise spinning holds up the threads that it waits for. Only the root knows who is busy. */
  #hasCoreToSpare(isRoot: boolean): boolean {
    if (!isRoot || this.links.length < this.#cores) return true;
    return this.links.filter((link) => link.hasWork).length < this.#cores;
  }

  #readLink(link: PolledLink, limit: number): number {
    if (this.#beingRead.length > 0 && this.#beingRead.includes(link)) return 0;
    this.#beingRead.push(link);
    try {
      return link.channel.receive(link, limit);
    } finally {
      this.#beingRead.pop();
    }
  }
}
