// One thread's share of loopd: its turn, its links to other threads, and its liveness.
//
// A turn has these phases. See `#turn`.
//   read     frames from each link become queued events and answers
//   run      each looper that has events runs them for one slice of time
//   spin     while frames flow, and for a moment after, another turn follows at once
//   park     otherwise the thread sleeps until a frame is sent
//   report   and says whether it is busy
// Between turns Node does its I/O, and its timer has the timeline fire the alarms that are due.
//
// Liveness: only the root thread holds the process open, and it does so while any link has work.
// Every worker tells the root whether it is busy, and counts as busy until what it sent to other
// workers has been acknowledged. A worker reports to the root before it acknowledges, so work that
// moves between workers is never out of the root's sight. When a thread ends, the root tells all
// the others, which read what it left for them before they acknowledge that.

import { setImmediate } from 'node:timers';
import { threadId } from 'node:worker_threads';
import { KeepAlive } from './keep-alive.js';
import { LinkPoller, type PolledLink } from './link-poller.js';

export const DEFAULT_CAPACITY_BYTES = 2 ** 30;
const FRAMES_PER_TURN = 4096;

/** What the runtime needs of a looper. */
export interface ReadyLooper {
  /** Runs events until there are none, or its time is up. */
  runSlice(): void;
  /** The number of the event that it would run next, or Infinity. */
  readonly firstOrder: number;
}

export interface ThreadIdentity {
  /** This thread's name among the others. */
  readonly name: string;
  /** The thread that keeps the process alive: the nearest ancestor that loopd did not start. */
  readonly root: string;
  /** How many 32-bit words of arguments each other thread may have pending here. */
  readonly capacityWords: number;
}

export interface WorkerHooks {
  /** Whether output would be lost if the process exited now. Must `wake` once that has passed. */
  hasUnflushedOutput(): boolean;
}

class ThreadRuntime {
  #identity: ThreadIdentity = {
    name: `t${threadId}`,
    root: `t${threadId}`,
    capacityWords: DEFAULT_CAPACITY_BYTES / 4,
  };
  /** Present on a thread that loopd started. */
  #worker: WorkerHooks | undefined = undefined;
  readonly #poller = new LinkPoller();
  readonly #aliveForHolds = new KeepAlive();
  readonly #aliveForLinks = new KeepAlive();
  readonly #readyLoopers: ReadyLooper[] = [];
  #awake = false;
  /** The last turn found nothing to do, and spun. */
  #isSpinning = false;
  /** The slice that `#runLooper` is next called for has been run already. */
  #ranEarly = false;
  #holds = 0;
  #childrenNamed = 0;

  readonly #turn = (): void => {
    const wasIdle = this.#isSpinning && !this.hasReadyLoopers;
    const framesRead = this.#poller.read(FRAMES_PER_TURN);
    // The loopers that this made ready run next, in `#runLooper`, ahead of the next turn.
    const spinning = this.#poller.spin(framesRead, this.isRoot, this.hasReadyLoopers);
    const parked = !spinning && this.#poller.park(this.#onFrameSent);
    if (parked) this.#reportLiveness();
    this.#awake = !parked;
    this.#isSpinning = spinning && framesRead === 0 && !this.hasReadyLoopers;
    if (this.#awake) setImmediate(this.#turn);
    // A lone event follows no answer, and I/O has just had its turn, so it need not wait for either.
    if (wasIdle && framesRead === 1 && this.hasReadyLoopers) {
      this.#ranEarly = true;
      this.#runFirstLooper();
    }
  };

  // A callback of its own, because Node settles promises only between callbacks. That lets a caller
  // see its answer before a later event runs, and one looper's async events end before the next
  // looper takes the thread.
  readonly #runLooper = (): void => {
    if (this.#ranEarly) this.#ranEarly = false;
    else this.#runFirstLooper();
  };

  #runFirstLooper(): void {
    try {
      this.#readyLoopers[0]?.runSlice();
    } finally {
      this.#readyLoopers.shift();
      this.#busyMayHaveChanged();
    }
  }

  get identity(): ThreadIdentity {
    return this.#identity;
  }

  get hasReadyLoopers(): boolean {
    return this.#readyLoopers.length > 0;
  }

  /** The number of the oldest event that any looper could run now, or Infinity. */
  get firstOrder(): number {
    return this.#readyLoopers.reduce((first, each) => Math.min(first, each.firstOrder), Infinity);
  }

  get isRoot(): boolean {
    return this.#worker === undefined;
  }

  get links(): readonly PolledLink[] {
    return this.#poller.links;
  }

  /** Makes this a thread that reports to a root, instead of being one. */
  becomeWorker(identity: ThreadIdentity, hooks: WorkerHooks): void {
    this.#identity = identity;
    this.#worker = hooks;
  }

  /** A name for a thread that this one starts. */
  newThreadName(): string {
    return `${this.#identity.name}.${++this.#childrenNamed}`;
  }

  addLink(link: PolledLink): void {
    this.#poller.add(link);
    this.wake();
  }

  deleteLink(link: PolledLink): void {
    this.#poller.delete(link);
    this.wake();
  }

  /** There may be several; always using the first keeps this thread's events in order. */
  linkTo(thread: string): PolledLink | undefined {
    return this.#poller.links.find((link) => link.thread === thread);
  }

  /** Sees to it that a turn follows. */
  readonly wake = (): void => {
    if (this.#awake) return;
    this.#awake = true;
    setImmediate(this.#turn);
  };

  /** Gives a looper one slice. It needs no turn, so a thread with no links never takes one. */
  scheduleSlice(looper: ReadyLooper): void {
    this.#readyLoopers.push(looper);
    setImmediate(this.#runLooper);
  }

  /** Has the thread spin this long the next time, unless spinning keeps finding nothing. */
  expectFrameWithin(ms: number): void {
    this.#poller.nextSpinMs = ms;
  }

  /** Takes in everything that other threads have sent so far, without a turn. Runs no event. */
  readLinksNow(): void {
    if (this.#poller.readAll() > 0) this.wake();
  }

  /** Keeps the thread busy and alive for a wait: an async method, a delay. Pair with `release`. */
  hold(): void {
    if (this.#holds++ === 0) this.#holdsChanged();
  }

  release(): void {
    if (--this.#holds === 0) this.#holdsChanged();
  }

  readonly #onFrameSent = (): void => {
    if (this.#awake) return;
    this.#awake = true;
    this.#turn();
  };

  #holdsChanged(): void {
    this.#aliveForHolds.set(this.#holds > 0);
    this.#busyMayHaveChanged();
  }

  /** A worker has to tell the root, which it does at the end of a turn. */
  #busyMayHaveChanged(): void {
    if (this.#worker) this.wake();
  }

  #reportLiveness(): void {
    const { links } = this.#poller;
    if (!this.#worker) {
      this.#aliveForLinks.set(links.some((link) => link.hasWork));
      return;
    }
    const { root } = this.#identity;
    // The root acknowledges nothing: it reads a worker's frames before the status that follows.
    const busy =
      this.hasReadyLoopers ||
      this.#holds > 0 ||
      this.#worker.hasUnflushedOutput() ||
      links.some((link) => link.thread !== root && link.hasWork);
    const toRoot = this.linkTo(root);
    toRoot?.report(busy);
    for (const link of links) if (link !== toRoot) link.report(false);
  }
}

export const runtime = new ThreadRuntime();

/** The thread that started this one, and gave it its name. A root has none. */
export function ownerOf(thread: string): string | undefined {
  const dot = thread.lastIndexOf('.');
  return dot < 0 ? undefined : thread.slice(0, dot);
}
