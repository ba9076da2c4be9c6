import { setImmediate } from 'node:timers';
import { WorkerDiedError } from '../../base/errors.js';
import { printError } from '../../base/print-error.js';
import { isThenable } from '../../base/thenable.js';
import { afterQueuedEvents } from '../queue/event-order.js';
import type { PolledLink } from '../runtime/link-poller.js';
import { ownerOf, runtime } from '../runtime/thread-runtime.js';
import { timeline } from '../time/timeline.js';
import { Channel, type ChannelEnd, createChannel } from '../wire/channel.js';
import { Counter } from '../wire/counters.js';
import { hasClosed } from '../wire/port-messages.js';
import { Inbox, type WireTiming } from './inbox.js';
import { printLoss, reportOrphanedEvents, trackEvents } from './lost-events.js';
import { Outbox, type Request } from './outbox.js';
import { type Commands, type EndNotices, Frame, type Notices } from './protocol.js';
import { RemoteStream, StreamRequest } from './remote-stream.js';
import { forgetSignalsOf, signalNotices } from './shared-signals.js';
import { inCasePortsStayOpen } from './unheard-ends.js';

const { POST, CALL, SCHEDULE, TIMING, STAMP, RESULT, FAILURE, COMMAND, STATUS, DELIVER } = Frame;
const { NOTICE, STREAM, ITEM } = Frame;

/**
 * Recalls events from a thread that has ended, and returns the function that sends them on.
 * @param replaced Whether another thread will take its place.
 */
export type Rescuer = (replaced: boolean) => () => void;

/** This thread's connection to one other. Either side can post to the handlers of the other. */
export class Link implements PolledLink {
  readonly thread: string;
  readonly channel: Channel;
  readonly outbox: Outbox;
  readonly commands: Partial<Commands>;
  readonly notices: Partial<Notices>;
  readonly rescuers = new Set<Rescuer>();
  /** The other thread has ended. The thread that started it hears how, and overrides this. */
  onEnded = (): void => this.readToEnd(() => this.#closeAsPeer());
  suspended = false;
  readonly #inbox: Inbox;
  readonly #peersConnected = new WeakSet<Link>();
  // STATUS frames are left out of these counts, or acknowledging would never end.
  #statusesSent = 0;
  #received = 0;
  #reported = 0;
  #reportedBusy = false;
  #acknowledged = 0;
  #peerBusy = false;
  #answersHeld = 0;

  constructor(thread: string, end: ChannelEnd) {
    this.thread = thread;
    this.channel = new Channel(end, this, runtime.wake);
    this.outbox = new Outbox(this.channel);
    this.#inbox = new Inbox(this.channel, Link.reportLoss);
    this.notices = {
      ...this.#inbox.notices,
      ...signalNotices,
      ...Link.#endNotices,
      started: (id) => this.outbox.expected(id)?.onStart?.(),
    };
    this.commands = { ...this.#inbox.commands, connect: Link.#toPeer };
    runtime.addLink(this);
  }

  /** This thread's link to another, if it has one. */
  static to(thread: string): Link | undefined {
    const link = runtime.linkTo(thread);
    return link instanceof Link ? link : undefined;
  }

  /** Has the root print it, because what a worker prints is lost if that worker dies. */
  static reportLoss(error: Error): void {
    const toRoot = Link.to(runtime.identity.root);
    if (toRoot?.channel.peerRevision) toRoot.outbox.notify('lost', error);
    else printLoss(error);
  }

  /** Tells the root of a link between two workers. See lost-events.ts. */
  static track(one: string, end: ChannelEnd, two: string, activityOfTwo?: SharedArrayBuffer): void {
    const { root } = runtime.identity;
    if (one === root || two === root) return;
    const there = { from: one, to: two, counters: end.outgoing.counters };
    const back = { from: two, to: one, counters: end.incoming.counters };
    for (const events of [activityOfTwo ? { ...there, activity: activityOfTwo } : there, back]) {
      if (runtime.isRoot) trackEvents(events);
      else Link.to(root)?.outbox.notify('track', events);
    }
  }

  /** Connects to a thread that somebody else started, whose end shows only in its port closing. */
  static #toPeer(thread: string, end: ChannelEnd): void {
    // A port can arrive, and close unheard, before the frame that it belongs to is read.
    const isGone = hasClosed(end.port);
    const link = new Link(thread, end);
    if (isGone) queueMicrotask(() => link.onEnded());
    else end.port.on('close', () => link.onEnded());
  }

  static readonly #endNotices: EndNotices = {
    // Later, because the link to close may be in the middle of being read.
    ended: (thread) =>
      queueMicrotask(() => {
        for (const link of Link.#all()) if (link.thread === thread) link.onEnded();
      }),
    recheck() {
      if (runtime.isRoot) for (const link of Link.#all()) link.outbox.notify('recheck');
    },
    track: trackEvents,
    lost: printLoss,
  };

  static #all(): Link[] {
    return runtime.links.filter((link) => link instanceof Link);
  }

  get hasWork(): boolean {
    const unread = (this.channel.framesSent - this.#statusesSent - this.#acknowledged) | 0;
    return unread !== 0 || this.#peerBusy || this.channel.awaitsMessage;
  }

  /** Gives the threads at the far ends of two links a link of their own. */
  connectPeers(other: Link): void {
    if (other.thread === this.thread || this.#peersConnected.has(other)) return;
    if (this.outbox.failure || other.outbox.failure) return;
    this.#peersConnected.add(other);
    other.#peersConnected.add(this);
    const [one, two] = createChannel();
    Link.track(this.thread, one, other.thread);
    this.outbox.tell('connect', other.thread, one);
    other.outbox.tell('connect', this.thread, two);
  }

  /** Acknowledges what has been read, unless the other thread needs no telling. */
  report(busy: boolean): void {
    if (busy === this.#reportedBusy && this.#received === this.#reported) return;
    this.#reportedBusy = busy;
    this.#reported = this.#received;
    this.#statusesSent++;
    this.channel.send(STATUS, Number(busy), this.#received, 0);
  }

  /** Reads what a thread that has ended left behind, then calls `done` unless the link has closed. */
  readToEnd(done: () => void): void {
    runtime.readLinksNow();
    if (this.outbox.failure) return;
    if (this.channel.awaitsMessage) setImmediate(() => this.readToEnd(done));
    else done();
  }

  /** Recalls the events that can go to another thread. Returns the function that sends them. */
  rescue(replaced: boolean): () => void {
    const senders = [...this.rescuers].map((rescuer) => rescuer(replaced));
    return () => {
      for (const send of senders) send();
    };
  }

  /** The caller must have read the link, and must account for the events that are pending on it. */
  close(reason: Error): void {
    if (this.outbox.failure) return;
    runtime.deleteLink(this);
    this.channel.theirCounters[Counter.REPORTED] = 1;
    this.channel.close();
    this.outbox.fail(reason);
    this.#inbox.close();
    this.rescuers.clear();
    forgetSignalsOf(this.thread);
    if (runtime.isRoot) this.#announceEnd();
    else this.#tellRootOfEnd();
  }

  onFrame(kind: number, a: number, b: number, value: unknown, weight: number): void {
    if (kind !== STATUS) this.#received = (this.#received + 1) | 0;
    switch (kind) {
      case POST:
        this.#inbox.post(a, [value], 1, weight);
        break;
      case CALL:
      case DELIVER:
        this.#inbox.call(kind, a, b, value, weight);
        break;
      case RESULT:
      case FAILURE:
        this.#answer(this.outbox.take(b), kind, a ? (value as unknown[])[0] : value);
        break;
      case STREAM:
        this.#openStream(b);
        break;
      case ITEM:
        this.#answer(this.outbox.expected(b), kind, a ? (value as unknown[])[0] : value);
        break;
      case NOTICE:
        this.#takeNotice(value as [keyof Notices, ...unknown[]]);
        break;
      case STAMP:
        timeline.fireUntil(timeline.clock.fromSystem(value as number));
        break;
      case TIMING:
        this.#inbox.timing = value as WireTiming;
        break;
      case SCHEDULE:
        this.#inbox.schedule(a, b, value, weight);
        break;
      case COMMAND:
        this.#runCommand(b, value as [keyof Commands, ...unknown[]]);
        break;
      case STATUS:
        this.#peerBusy = a === 1;
        this.#acknowledged = b;
        break;
    }
  }

  onBulk(route: number, payloads: readonly unknown[], count: number, weight: number): void {
    this.#received = (this.#received + count) | 0;
    this.#inbox.post(route, payloads, count, weight);
  }

  onUnreadable(kind: number, route: number, id: number, error: Error, weight: number): void {
    this.#received = (this.#received + 1) | 0;
    if (kind === ITEM) this.outbox.tell('cancel', id);
    if (kind === RESULT || kind === FAILURE || kind === ITEM)
      this.#answer(this.outbox.take(id), FAILURE, error);
    else if (kind === COMMAND || kind === NOTICE) this.#refuseCommand(id, error);
    else this.#inbox.refuse(kind, route, id, error, weight);
  }

  #announceEnd(): void {
    for (const link of Link.#all()) {
      link.outbox.notify('ended', this.thread);
      if (ownerOf(link.thread) === this.thread)
        inCasePortsStayOpen(() => Link.#endNotices.ended(link.thread));
    }
    reportOrphanedEvents();
  }

  #tellRootOfEnd(): void {
    const { name, root } = runtime.identity;
    const toRoot = Link.to(root)?.outbox;
    if (ownerOf(this.thread) === name)
      inCasePortsStayOpen(() => toRoot?.notify('ended', this.thread));
    toRoot?.notify('recheck');
  }

  #closeAsPeer(): void {
    const sendOn = this.rescue(false);
    const { pending, hasPosted } = this.outbox;
    const error = new WorkerDiedError(new Error('its thread has ended'), pending);
    if (pending > 0 && hasPosted) Link.reportLoss(error);
    this.close(error);
    sendOn();
  }

  #answer(request: Request | undefined, kind: number, value: unknown): void {
    if (!request) return;
    request.onAnswer?.();
    const followsEvents = this.#inbox.hasWaitingEvents && runtime.hasReadyLoopers;
    const isForCaller = request.role === 'call' || request.role === 'stream';
    if (isForCaller && (followsEvents || this.#answersHeld > 0))
      this.#holdAnswer(request, kind, value);
    else settle(request, kind, value);
  }

  #holdAnswer(request: Request, kind: number, value: unknown): void {
    this.#answersHeld++;
    afterQueuedEvents(() => {
      this.#answersHeld--;
      settle(request, kind, value);
    });
  }

  #openStream(id: number): void {
    const call = this.outbox.take(id);
    if (!call) {
      this.outbox.tell('cancel', id);
      return;
    }
    const stream = new StreamRequest(this.outbox, id, call.subject);
    this.outbox.expect(id, stream);
    this.#answer(call, RESULT, new RemoteStream(stream));
  }

  #takeNotice([name, ...args]: [keyof Notices, ...unknown[]]): void {
    (this.notices[name] as ((...args: unknown[]) => unknown) | undefined)?.(...args);
  }

  #runCommand(id: number, [name, ...args]: [keyof Commands, ...unknown[]]): void {
    try {
      const result = (this.commands[name] as (...args: unknown[]) => unknown)(...args);
      const answer = (value: unknown) => id !== 0 && this.#inbox.answer(RESULT, id, value);
      if (isThenable(result)) result.then(answer, (error) => this.#refuseCommand(id, error));
      else answer(result);
    } catch (error) {
      this.#refuseCommand(id, error);
    }
  }

  #refuseCommand(id: number, error: unknown): void {
    if (id === 0) printError('a request from another thread', error);
    else this.#inbox.answer(FAILURE, id, error);
  }
}

function settle(request: Request, kind: number, value: unknown): void {
  if (kind === RESULT) request.resolve(value);
  else if (kind === ITEM) request.onItem?.(value);
  else request.reject(value);
}
