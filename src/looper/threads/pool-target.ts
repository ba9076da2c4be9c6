import { WorkerDiedError } from '../../base/errors.js';
import { runtime } from '../runtime/thread-runtime.js';
import type { CallOptions, EventHandle, MethodKey, Target, Timing } from '../target.js';
import { Deadline } from '../time/deadline.js';
import { timeline } from '../time/timeline.js';
import type { KeptEvents } from '../transport/kept-events.js';
import { RemoteMailbox } from '../transport/remote-mailbox.js';
import { snapshot } from '../wire/snapshot.js';
import { PoolBalancer } from './pool-balancer.js';

const LONGEST_STREAK = 256;

/** A member is on this thread only when the pool was passed to one of its own handlers. */
interface Member extends Target {
  readonly pooled?: KeptEvents | undefined;
  schedule(timing: Timing, method: MethodKey, payload: unknown, kept?: KeptEvents): EventHandle;
  call(
    method: MethodKey,
    payload: unknown,
    options?: CallOptions,
    kept?: KeptEvents,
  ): Promise<unknown>;
  deliver(method: MethodKey, payload: unknown, kept?: KeptEvents): Promise<void>;
  idle(role?: 'background'): Promise<void>;
}

/**
 * Sends each event to the member with the fewest unfinished ones, taking turns among equals. The
 * balancer moves it if another member is free first.
 */
export class PoolTarget implements Target {
  readonly #members: readonly Member[];
  readonly #remote: readonly RemoteMailbox[];
  readonly #balancer: PoolBalancer;
  #last = 0;
  /** That member, if it is on another thread. */
  #lastRemote: RemoteMailbox | undefined;
  /** How many more events go to the last member without a look at the others. */
  #streak = 0;
  #windingDown = false;
  #closed: Promise<void> | undefined;

  constructor(members: readonly Target[]) {
    this.#members = members;
    this.#remote = members.filter((member) => member instanceof RemoteMailbox);
    this.#balancer = new PoolBalancer(this.#remote.filter(({ pooled }) => pooled));
  }

  get closed(): boolean {
    return this.#windingDown || this.#members.every((member) => member.closed);
  }

  // Kept small, so that V8 inlines as much as it can of a post in a flood.
  post(method: MethodKey, payload: unknown): void {
    if (this.#streak > 0 && this.#lastRemote?.tryPostPooled(method, payload)) {
      this.#streak--;
      this.#balancer.lookSoon();
    } else {
      this.#pickAndPost(method, payload);
    }
  }

  schedule(timing: Timing, method: MethodKey, payload: unknown): EventHandle {
    const member = this.#pick();
    return member.schedule(timing, method, payload, member.pooled);
  }

  call(method: MethodKey, payload: unknown, options?: CallOptions): Promise<unknown> {
    // The call may move to any thread.
    if (options?.terminate) for (const member of this.#remote) member.prepareToReplace?.();
    const leastBusy = this.#pick();
    const member = options?.front ? this.#leastStuck(leastBusy) : leastBusy;
    return member.call(method, payload, options, member.pooled);
  }

  deliver(method: MethodKey, payload: unknown): Promise<void> {
    const member = this.#pick();
    return member.deliver(method, payload, member.pooled);
  }

  /** Calls every member that is alive. */
  broadcast(method: MethodKey, payload: unknown): Promise<unknown[]> {
    // Memory that is marked to move can go to only one of them, which is the last.
    const call = async (member: Member, i: number, { length }: readonly Member[]) =>
      member.call(method, i < length - 1 ? snapshot(payload) : payload);
    return Promise.all(this.#usable().map(call));
  }

  remove(method?: MethodKey): void {
    for (const member of this.#members) member.remove(method);
  }

  has(method?: MethodKey): boolean {
    return this.#members.some((member) => member.has(method));
  }

  stop(): void {
    for (const member of this.#members) member.stop();
  }

  resume(): void {
    for (const member of this.#members) member.resume();
  }

  async idle(): Promise<void> {
    for (let moves = -1; moves !== this.#balancer.moves; ) {
      moves = this.#balancer.moves;
      try {
        await Promise.all(this.#usable().map((member) => member.idle('background')));
      } catch (error) {
        const othersGoOn = this.#members.some((member) => loadOf(member) < Infinity);
        if (!(error instanceof WorkerDiedError && othersGoOn)) throw error;
        moves = -1;
      }
    }
  }

  async ready(): Promise<void> {
    await Promise.race(this.#usable().map((member) => member.ready()));
  }

  close(drain: boolean, timeout: number): Promise<void> {
    const closing = closeAfterMoves([this], drain, timeout, async (left) => {
      await Promise.all(this.#members.map((member) => member.close(drain, left)));
      this.#balancer.close();
    });
    this.#closed ??= closing;
    return this.#closed;
  }

  /** Refuses posts from now on. Returns a promise if events are waiting that may still move. */
  windDown(): Promise<void> | undefined {
    this.#windingDown = true;
    for (const member of this.#remote) member.windDown();
    return this.#balancer.hasWaiting ? this.#balancer.whenSettled() : undefined;
  }

  /** With none left, all of them, so that one says why. */
  #usable(): readonly Member[] {
    const usable = this.#members.filter((member) => loadOf(member) < Infinity);
    return usable.length > 0 ? usable : this.#members;
  }

  #pickAndPost(method: MethodKey, payload: unknown): void {
    const member = this.#pick();
    if (member instanceof RemoteMailbox) member.postKept(method, payload, member.pooled);
    else member.post(method, payload);
  }

  #pick(): Member {
    const members = this.#members;
    const last = this.#lastRemote;
    this.#balancer.lookSoon();
    if (this.#streak-- > 0 && last?.takesPosts) return last;
    const first = this.#last + 1;
    let least = Infinity;
    for (let i = 0; i < members.length && least > 0; i++) {
      const index = (first + i) % members.length;
      const load = loadOf(members[index] as Target);
      if (load >= least) continue;
      least = load;
      this.#last = index;
    }
    // A look costs a cache miss for each member, and behind long queues it changes little.
    this.#streak = least < Number.MAX_VALUE ? Math.min(least >> 3, LONGEST_STREAK) : 0;
    const member = members[this.#last] as Member;
    this.#lastRemote = member instanceof RemoteMailbox ? member : undefined;
    return member;
  }

  /** The length of a queue is nothing to a call that jumps it, but the event in hand is. */
  #leastStuck(leastBusy: Member): Member {
    if (loadOf(leastBusy) === 0) return leastBusy;
    const [least] = this.#remote
      .filter((member) => member.load < Number.MAX_VALUE)
      .map((member) => ({ member, ms: member.activity.running[0]?.ms ?? 0 }))
      .sort((a, b) => a.ms - b.ms);
    return least?.member ?? leastBusy;
  }
}

function loadOf(member: Target): number {
  return member instanceof RemoteMailbox ? member.load : 1;
}

/**
 * A thread that has been told to close takes no more events. So a drain first lets the pools share
 * out what waits, and only then calls `close`, with the time that is left.
 */
export async function closeAfterMoves(
  pools: readonly PoolTarget[],
  drain: boolean,
  timeout: number,
  close: (timeout: number) => Promise<unknown>,
): Promise<void> {
  const moving = drain ? pools.flatMap((pool) => pool.windDown() ?? []) : [];
  const end = timeline.now() + timeout;
  if (moving.length > 0) {
    runtime.hold();
    await new Promise((resolve) => {
      const deadline = new Deadline(timeout, () => resolve(undefined));
      void Promise.all(moving).then(() => resolve(deadline.cancel()));
    });
    runtime.release();
  }
  await close(Math.max(end - timeline.now(), 0));
}
