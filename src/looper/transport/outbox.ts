import { systemNow } from '../../base/clock.js';
import { ClosedError } from '../../base/errors.js';
import { CapacityWaiters } from '../queue/capacity-waiters.js';
import type { Timing } from '../target.js';
import type { Channel } from '../wire/channel.js';
import { Counter } from '../wire/counters.js';
import type { SpareCopies } from '../wire/spare-copies.js';
import { type Capacity, type Commands, Frame, type Notices } from './protocol.js';
import { RequestTable } from './request-table.js';

/** Something sent that will be answered. */
export interface Request {
  /** The id of its handler, so that one handler's requests can be failed together. */
  readonly subject: number | undefined;
  /**
   * A caller waits for a `call` or a `spawn`, and so hears of a failure. The answers to a `call`
   * or a `stream` let the events that came before them run first.
   */
  readonly role: 'call' | 'spawn' | 'stream' | 'timed' | 'background';
  /** Hears that the method of a call has started. */
  readonly onStart?: (() => void) | undefined;
  /** The answer has come, though it may be handed over later. */
  onAnswer?(): void;
  onItem?(item: unknown): void;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

const { SENT } = Counter;
const { POST } = Frame;

type Answer<K extends keyof Commands> = Awaited<ReturnType<Commands[K]>>;

/** The sending half of a link: what this thread has asked of the other, and how much is left. */
export class Outbox {
  /** Why nothing more can be sent. */
  failure: Error | undefined;
  /** How many requests have a caller waiting. */
  awaited = 0;
  /** Whether anything has been sent that no caller waits for. */
  hasPosted = false;
  /** Its thread was ended on purpose, and another has taken its place. */
  replaced = false;
  readonly #channel: Channel;
  readonly #counters: Int32Array;
  readonly #requests = new RequestTable<Request>();
  #waiters: CapacityWaiters | undefined;
  #askedForRoom = false;
  #lastRoute = 0;
  #lastRoll = 0;
  #timedEvents = 0;
  // The shared counters as last seen, and what was out then plus what has been sent since. Looking
  // again costs a cache miss, so it waits until a limit seems to have been reached.
  #taken = 0;
  #takenWeight = 0;
  #eventsOut = 0;
  #weightOut = 0;
  #timedSent = 0;

  constructor(channel: Channel) {
    this.#channel = channel;
    this.#counters = channel.theirCounters;
  }

  /** Events that have not started. */
  get pending(): number {
    this.#refresh();
    return this.#eventsOut;
  }

  get pendingWeight(): number {
    this.#refresh();
    return this.#weightOut;
  }

  /** The weight of all the events that have started. It wraps around at 32 bits. */
  get startedWeight(): number {
    return this.#counter(Counter.TAKEN_WEIGHT);
  }

  get isUnpacking(): boolean {
    return this.#counter(Counter.UNPACKING) === 1;
  }

  /** Events that the other thread has not yet read. */
  get unread(): number {
    const read = this.#counter(Counter.QUEUED) - this.#counter(Counter.TAKEN);
    return this.pending - (read | 0);
  }

  /** Posts and calls that have not ended. */
  get load(): number {
    return (this.#taken + this.#eventsOut - this.#timedSent - this.#counter(Counter.FINISHED)) | 0;
  }

  /** Marks the last frame sent, for `hasBeenRead`. */
  get position(): number {
    return this.#channel.framesSent;
  }

  hasBeenRead(position: number): boolean {
    return position <= this.position - ((this.position - this.#counter(Counter.READ)) | 0);
  }

  hasRoom(capacity: Capacity): boolean {
    if (this.#eventsOut < capacity.events && this.#weightOut < capacity.words) return true;
    return this.#room(capacity) > 0;
  }

  nameLimit({ events, words }: Capacity): string {
    return this.#weightOut >= words ? `capacityBytes ${4 * words}` : `capacity ${events}`;
  }

  whenRoom(capacity: Capacity): Promise<void> {
    const room = () => (this.failure ? Infinity : this.#room(capacity));
    this.#waiters ??= new CapacityWaiters(room, () => this.#askForRoom());
    return this.#waiters.wait();
  }

  defineRoute(id: number, method: string, roll?: number): number {
    this.tell('route', ++this.#lastRoute, id, method, roll);
    return this.#lastRoute;
  }

  newRoll(): number {
    return ++this.#lastRoll;
  }

  /** The quick way to post. Returns false, and sends nothing, unless there is plainly no obstacle. */
  tryPost(route: number, payload: unknown, capacity: Capacity): boolean {
    if (!this.isClear(capacity)) return false;
    this.#count(this.#channel.send(POST, route, 0, payload));
    return true;
  }

  /** Whether a post plainly has room, and needs no stamp. */
  isClear({ events, words }: Capacity): boolean {
    const hasRoom = this.#eventsOut < events && this.#weightOut < words;
    return hasRoom && this.#timedEvents === 0 && this.failure === undefined;
  }

  /** `sendEvent`, for a post while it `isClear`. */
  postKeeping(route: number, payload: unknown, spares: SpareCopies): number {
    const weight = this.#channel.sendKeeping(POST, route, 0, payload, undefined, spares);
    this.#count(weight);
    return weight;
  }

  /**
   * Sends an event of any kind, and returns its weight.
   * @param spares Gets a copy of the payload.
   */
  sendEvent(
    kind: number,
    route: number,
    id: number,
    payload: unknown,
    transfer?: readonly object[],
    spares?: SpareCopies,
  ): number {
    if (this.#timedEvents > 0 && kind !== Frame.SCHEDULE) this.#stamp();
    const weight = spares
      ? this.#channel.sendKeeping(kind, route, id, payload, transfer, spares)
      : this.#channel.send(kind, route, id, payload, transfer);
    if (kind === Frame.SCHEDULE) this.#timedSent = (this.#timedSent + 1) | 0;
    this.#count(weight);
    return weight;
  }

  /** Must come just before a SCHEDULE. */
  sendTiming({ first, dated, times, period }: Timing, postedAt: number): void {
    this.#channel.send(Frame.TIMING, 0, 0, [first, dated, times, period, postedAt]);
  }

  /** Takes an event out of the counts, once this thread has won its ticket. */
  uncount(weight: number, timed: boolean): void {
    this.#counters[SENT] = this.#taken + --this.#eventsOut;
    this.#weightOut -= weight;
    if (timed) this.#timedSent = (this.#timedSent - 1) | 0;
    if (this.#waiters?.hasWaiters) this.#waiters.recheck();
  }

  /** Sends a command that needs no answer. */
  tell<K extends keyof Commands>(name: K, ...args: Parameters<Commands[K]>): void {
    this.#command(0, [name, ...args]);
  }

  notify<K extends keyof Notices>(name: K, ...args: Parameters<Notices[K]>): void {
    if (!this.failure) this.#channel.send(Frame.NOTICE, 0, 0, [name, ...args]);
  }

  ask<K extends keyof Commands>(
    { subject, role }: Pick<Request, 'subject' | 'role'>,
    name: K,
    ...args: Parameters<Commands[K]>
  ): Promise<Answer<K>> {
    return new Promise((resolve, reject) =>
      this.request({ subject, role, resolve, reject }, name, ...args),
    );
  }

  /** Returns the id of the request. */
  request<K extends keyof Commands>(
    request: Request,
    name: K,
    ...args: Parameters<Commands[K]>
  ): number {
    if (this.failure) throw this.failure;
    const id = this.nextRequestId();
    this.#command(id, [name, ...args]);
    this.expect(id, request);
    return id;
  }

  nextRequestId(): number {
    return this.#requests.nextId();
  }

  expect(id: number, request: Request): void {
    this.#requests.set(id, request);
    this.#countRequest(request, 1);
  }

  expected(id: number): Request | undefined {
    return this.#requests.get(id);
  }

  /** Stops expecting an answer, and returns the request if one was still expected. */
  take(id: number): Request | undefined {
    const request = this.#requests.get(id);
    if (!request) return undefined;
    this.#requests.delete(id);
    this.#countRequest(request, -1);
    return request;
  }

  /** Fails the requests about one handler. */
  abandon(subject: number, reason: Error): void {
    for (const id of this.#requests.ids()) {
      if (this.expected(id)?.subject === subject) this.take(id)?.reject(reason);
    }
  }

  fail(reason: Error = new ClosedError('The other thread has closed')): void {
    this.failure = reason;
    for (const id of this.#requests.ids()) this.take(id)?.reject(reason);
  }

  #command(id: number, command: unknown[]): void {
    if (this.failure) return;
    const transfer = command[0] === 'connect' ? [(command[2] as { port: object }).port] : undefined;
    this.#channel.send(Frame.COMMAND, 0, id, command, transfer);
  }

  #stamp(): void {
    this.#channel.send(Frame.STAMP, 0, 0, systemNow());
  }

  #count(weight: number): void {
    this.#counters[SENT] = this.#taken + ++this.#eventsOut;
    this.#weightOut += weight;
  }

  #countRequest({ role }: Request, change: 1 | -1): void {
    if (role === 'timed') this.#timedEvents += change;
    else if (role === 'call' || role === 'spawn') this.awaited += change;
  }

  #counter(index: number): number {
    return Atomics.load(this.#counters, index);
  }

  #refresh(): void {
    const taken = this.#counter(Counter.TAKEN);
    const takenWeight = this.#counter(Counter.TAKEN_WEIGHT);
    this.#eventsOut -= (taken - this.#taken) | 0;
    this.#weightOut -= (takenWeight - this.#takenWeight) | 0;
    this.#taken = taken;
    this.#takenWeight = takenWeight;
  }

  #room(capacity: Capacity): number {
    this.#refresh();
    return this.#weightOut < capacity.words ? capacity.events - this.#eventsOut : 0;
  }

  #askForRoom(): void {
    if (this.#askedForRoom) return;
    this.#askedForRoom = true;
    const recheck = () => {
      this.#askedForRoom = false;
      this.#waiters?.recheck();
    };
    this.ask({ subject: undefined, role: 'background' }, 'room', this.#taken).then(
      recheck,
      recheck,
    );
  }
}
