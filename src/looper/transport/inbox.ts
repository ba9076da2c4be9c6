import { ClosedError } from '../../base/errors.js';
import type { Mailbox } from '../queue/mailbox.js';
import type { OpenGenerator } from '../queue/open-generator.js';
import { inCallContext } from '../runtime/printing-call.js';
import { timeline } from '../time/timeline.js';
import type { Channel } from '../wire/channel.js';
import { CallSignal } from './call-signal.js';
import { exportedMailbox } from './exported-handlers.js';
import {
  AnnouncedCall,
  type Destination,
  RecallablePosts,
  RemoteCall,
  RemoteDelivery,
  RemoteTimedEvent,
  type Sender,
} from './incoming-events.js';
import { ProgressCounters } from './progress-counters.js';
import { type EventNotices, Frame, type LinkCommands } from './protocol.js';
import { StreamSource } from './stream-source.js';
import { type Ticket, take } from './tickets.js';

interface Route {
  /** Absent once the handler has closed. */
  destination: Destination | undefined;
  readonly roll: number | undefined;
  givesSignals: boolean;
}

export type WireTiming = [first: number, dated: boolean, times: number, period: number, at: number];

/** The receiving half of a link: puts the other thread's events into this thread's mailboxes. */
export class Inbox implements Sender {
  readonly progress: ProgressCounters;
  readonly cancellable = new Map<number, { cancel(): void }>();
  timing: WireTiming = [0, false, 1, 0, 0];
  readonly #channel: Channel;
  readonly #report: (error: Error) => void;
  readonly #routes: Route[] = [];
  /** The next ticket of each roll. */
  readonly #rolls = new Map<number, { readonly page: Int32Array; at: number }>();
  /** Lets go of handlers that outlive the link. */
  readonly #onClose = new Set<() => void>();
  #goesFirst = 0;
  #announced = 0;
  #timedEvents = 0;
  #closed = false;

  /** @param report Hears why an event that has no caller did not run. */
  constructor(channel: Channel, report: (error: Error) => void) {
    this.#channel = channel;
    this.#report = report;
    this.progress = new ProgressCounters(channel.ourCounters);
  }

  /** Whether a post or call from the other thread has yet to start. */
  get hasWaitingEvents(): boolean {
    return this.progress.waiting > this.#timedEvents;
  }

  post(routeId: number, payloads: readonly unknown[], count: number, weight: number): void {
    const to = this.#open(routeId);
    if (!to) {
      for (let i = 0; i < count; i++) this.refuse(Frame.POST, routeId, 0, closed(), weight);
      return;
    }
    const ticket = this.#admit(routeId, count);
    const observer = ticket ? new RecallablePosts(this.progress, ticket) : this.progress;
    to.mailbox.backlog.addAll(to.method, payloads, count, observer, weight);
  }

  /** A negative `routeId` marks a call that its caller may cancel. */
  call(kind: number, routeId: number, id: number, payload: unknown, weight: number): void {
    const to = this.#open(Math.abs(routeId));
    if (!to) {
      this.refuse(kind, routeId, id, closed(), weight);
      return;
    }
    const Plain = kind === Frame.CALL ? RemoteCall : RemoteDelivery;
    const Call = id === this.#announced ? AnnouncedCall : Plain;
    const call = new Call(this, to, id, weight, this.#admit(Math.abs(routeId), 1));
    if (this.#routes[Math.abs(routeId)]?.givesSignals && typeof payload === 'object' && payload)
      call.signal = new CallSignal(payload);
    if (routeId < 0 || call.signal) this.cancellable.set(id, call);
    const queued = call.signal && to.mailbox.concurrency > 1 ? inCallContext(id, payload) : payload;
    if (id === this.#goesFirst) to.mailbox.backlog.addFirst(to.method, queued, call);
    else to.mailbox.backlog.add(to.method, queued, call, 0);
    this.#goesFirst = this.#announced = 0;
  }

  schedule(routeId: number, id: number, payload: unknown, weight: number): void {
    const ticket = this.#admit(routeId, 1);
    const end = () => {
      this.#timedEvents--;
      this.cancellable.delete(id);
      if (this.#take(ticket, weight)) this.answer(Frame.RESULT, id, undefined);
    };
    this.#timedEvents++;
    const to = this.#open(routeId);
    if (!to) {
      end(); // Closing drops future events.
      return;
    }
    const [first, dated, times, period, stamp] = this.timing;
    const postedAt = timeline.clock.fromSystem(stamp);
    const event = new RemoteTimedEvent(to, payload, end, ticket);
    this.cancellable.set(id, event);
    to.mailbox.backlog.addTimed({ first, dated, times, period }, postedAt, event);
    timeline.fireUntil(postedAt);
  }

  /** Accounts for an event that cannot be queued, and sees that somebody hears why. */
  refuse(kind: number, routeId: number, id: number, reason: Error, weight: number): void {
    if (!this.#take(this.#admit(Math.abs(routeId), 1), weight)) return;
    if (kind !== Frame.SCHEDULE) this.progress.finish();
    if (kind !== Frame.POST) this.answer(Frame.FAILURE, id, reason);
    if (kind === Frame.POST || kind === Frame.SCHEDULE) this.#report(reason);
  }

  answer(kind: number, id: number, value: unknown): void {
    try {
      this.#send(kind, id, value);
    } catch (error) {
      this.#send(Frame.FAILURE, id, error);
    }
  }

  announceStart(id: number): void {
    if (!this.#closed) this.#channel.send(Frame.NOTICE, 0, 0, ['started', id]);
  }

  openStream(id: number, mailbox: Mailbox, generator: OpenGenerator): boolean {
    if (this.#channel.peerRevision < 1) return false;
    const sendItem = (item: unknown) => this.#send(Frame.ITEM, id, item);
    const sendEnd = (kind: number, value: unknown) => {
      this.cancellable.delete(id);
      this.answer(kind, id, value);
    };
    this.cancellable.set(id, new StreamSource(mailbox, generator, sendItem, sendEnd));
    this.#send(Frame.STREAM, id, undefined);
    return true;
  }

  /** The other thread has ended. Its events still run, but nobody reads its streams. */
  close(): void {
    this.#closed = true;
    for (const letGo of this.#onClose) letGo();
    for (const each of this.cancellable.values()) if (each instanceof StreamSource) each.cancel();
  }

  readonly commands: Omit<LinkCommands, 'connect'> = {
    route: (routeId, id, name, roll) => {
      const mailbox = exportedMailbox(id);
      const route: Route = { destination: undefined, roll, givesSignals: false };
      this.#routes[routeId] = route;
      route.destination = mailbox && { mailbox, method: mailbox.methods.get(name) };
      if (!mailbox) return;
      const forget = () => {
        route.destination = undefined;
        this.#onClose.delete(stopWaiting);
      };
      const stopWaiting = () => mailbox.onClosed.delete(forget);
      mailbox.onClosed.add(forget);
      this.#onClose.add(stopWaiting);
    },
    cancel: (id) => this.cancellable.get(id)?.cancel(),
    room: async (taken) => {
      if (taken !== this.progress.taken) return;
      await new Promise<void>((resolve) => {
        this.progress.onTaken = resolve;
      });
      this.progress.onTaken = undefined;
    },
    remove: (id, method) => exportedMailbox(id)?.remove(method),
    pause: (id, paused) => exportedMailbox(id)?.[paused ? 'stop' : 'resume'](),
    idle: async (id) => exportedMailbox(id)?.idle(),
    free: async (id) => exportedMailbox(id)?.free(),
    close: async (id, drain) => exportedMailbox(id)?.close(drain, Infinity),
  };

  readonly notices: EventNotices = {
    front: (id) => {
      this.#goesFirst = id;
    },
    tellStart: (id) => {
      this.#announced = id;
    },
    giveSignals: (routeId) => {
      const route = this.#routes[routeId];
      if (route) route.givesSignals = true;
    },
    abortCall: (id, reason) => {
      const call = this.cancellable.get(id);
      if (call instanceof RemoteCall) call.signal?.abort(reason);
    },
    tickets: (roll, page) => this.#rolls.set(roll, { page, at: 0 }),
    recalled: (id) => exportedMailbox(id)?.backlog.discardRecalled(),
    windDown: (id) => {
      exportedMailbox(id)?.backlog.dropFuture();
      exportedMailbox(id)?.resume();
    },
    pull: (id, count) => {
      const stream = this.cancellable.get(id);
      if (stream instanceof StreamSource) stream.pull(count);
    },
  };

  #open(routeId: number): Destination | undefined {
    const to = this.#routes[routeId]?.destination;
    return to?.mailbox.closed ? undefined : to;
  }

  /** Counts events in, and returns the first of their tickets if they have any. */
  #admit(routeId: number, count: number): Ticket | undefined {
    this.progress.countQueued(count);
    const roll = this.#routes[routeId]?.roll;
    const next = roll === undefined ? undefined : this.#rolls.get(roll);
    if (!next) return undefined;
    next.at += count;
    return { page: next.page, at: next.at - count };
  }

  #take(ticket: Ticket | undefined, weight: number): boolean {
    return this.progress.startIf(!ticket || take(ticket.page, ticket.at), weight);
  }

  #send(kind: number, id: number, value: unknown): void {
    if (this.#closed) return;
    // The encoder takes an array at the top for a list of arguments.
    if (Array.isArray(value)) this.#channel.send(kind, 1, id, [value]);
    else this.#channel.send(kind, 0, id, value);
  }
}

function closed(): ClosedError {
  return new ClosedError('The handler closed while the event was on its way');
}
