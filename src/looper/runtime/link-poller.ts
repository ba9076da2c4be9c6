import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import type { Channel, FrameSink } from '../wire/channel.js';
import { FloodWatch } from './flood-watch.js';

const SPIN_MS = 0.08;
/** A doze holds up this thread's timers and I/O, and the posts that gather, by this much. */
const DOZE_MS = 0.2;
const MOST_SKIPS = 64;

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

/** Spinning is skipped for twice as long each time that it is in vain. */
class Backoff {
  #skips = 0;
  #nextSkips = 0;

  mayTry(): boolean {
    return this.#skips-- <= 0;
  }

  note(hasHelped: boolean): void {
    this.#skips = hasHelped ? 0 : this.#nextSkips;
    this.#nextSkips = hasHelped ? 0 : Math.min(2 * this.#nextSkips + 1, MOST_SKIPS);
  }
}

/** Reads a thread's links, and waits for more frames: by dozing or spinning, then by parking. */
export class LinkPoller {
  /** Replaced, never changed, since reading a frame can add a link. */
  links: readonly PolledLink[] = [];
  #cores = 0;
  /** A frame can ask for all links to be read. Its own is then left to the read under way. */
  readonly #beingRead: PolledLink[] = [];
  readonly #spins = new Backoff();
  readonly #flood = new FloodWatch();
  #spinEnd = 0;
  /** How long the next spin may last, for a thread that knows when to expect a frame. */
  nextSpinMs = SPIN_MS;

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
   * since a reply is often microseconds away. A thread that has events to run never dozes.
   */
  spin(framesRead: number, isRoot: boolean, hasEvents: boolean): boolean {
    this.#flood.noteRead(framesRead);
    if (framesRead > 0) {
      if (this.#spinEnd > 0) this.#spins.note(true);
      this.#spinEnd = 0;
    } else if (this.#spinEnd === 0) {
      const channel = hasEvents ? undefined : this.#onlyChannel(isRoot);
      if (channel && this.#flood.beginDoze(channel.framesSent)) return channel.doze(DOZE_MS);
      if (!this.#hasCoreToSpare(isRoot) || !this.#spins.mayTry()) return false;
      this.#spinEnd = performance.now() + this.nextSpinMs;
      this.nextSpinMs = SPIN_MS;
    } else if (performance.now() > this.#spinEnd) {
      this.#spinEnd = 0;
      this.#spins.note(false);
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

  /** The one channel that a frame can come from, if there is just one. */
  #onlyChannel(isRoot: boolean): Channel | undefined {
    const link = this.links.length === 1 ? this.links[0] : undefined;
    return !link || link.suspended || (isRoot && !link.hasWork) ? undefined : link.channel;
  }

  /** Otherwise spinning holds up the threads that it waits for. Only the root knows who is busy. */
  #hasCoreToSpare(isRoot: boolean): boolean {
    if (this.#cores === 1) return false;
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
