import type { KeptEvents, RecalledEvent } from './kept-events.js';
import type { Outbox } from './outbox.js';
import {
  type EventRoute,
  OutgoingCall,
  type OutgoingTimedEvent,
  type PlainCall,
} from './outgoing-events.js';
import { Frame } from './protocol.js';
import type { RemoteMethod, RemoteMethods } from './remote-methods.js';

/** Turns admitted events into frames for one handler, during one life of its thread. */
export class EventSender {
  readonly #outbox: Outbox;
  readonly #handlerId: number;
  readonly #methods: RemoteMethods;
  readonly #route: EventRoute;
  /** The route that was last told to give signals. A notice with each call would slow it. */
  #signalledRoute = 0;

  constructor(outbox: Outbox, handlerId: number, methods: RemoteMethods, route: EventRoute) {
    this.#outbox = outbox;
    this.#handlerId = handlerId;
    this.#methods = methods;
    this.#route = route;
  }

  /** @param keeper Keeps the event, so that it can be recalled. */
  post(method: RemoteMethod, payload: unknown, keeper: KeptEvents | undefined): void {
    const kept = usable(keeper);
    this.#outbox.hasPosted = true;
    const weight = this.#send(Frame.POST, this.#routeOf(method, kept), 0, payload, kept);
    kept?.record(method.name, weight);
    method.postedAt = this.#outbox.position;
  }

  /** A call with no options, which is the common one and is kept small. */
  plainCall(method: RemoteMethod, payload: unknown, keeper?: KeptEvents): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const [outbox, kept, subject] = [this.#outbox, usable(keeper), this.#handlerId];
      const id = outbox.nextRequestId();
      const weight = this.#send(Frame.CALL, this.#routeOf(method, kept), id, payload, kept);
      const call: PlainCall = { subject, role: 'call', method: method.name, resolve, reject };
      outbox.expect(id, call);
      kept?.record(id, weight);
      method.postedAt = outbox.position;
    });
  }

  call(
    method: RemoteMethod,
    call: OutgoingCall,
    payload: unknown,
    keeper: KeptEvents | undefined,
    transfer?: readonly object[],
  ): void {
    const [outbox, kept] = [this.#outbox, usable(keeper)];
    const route = this.#routeOf(method, kept) * (call.cancellable ? -1 : 1);
    const id = outbox.nextRequestId();
    if (call.hasSignal) this.#askForSignals(Math.abs(route));
    if (call.front) outbox.notify('front', id);
    if (call.onStart) outbox.notify('tellStart', id);
    const weight = this.#send(call.kind, route, id, payload, kept, transfer);
    this.#expect(call, id, weight);
    call.ticket = kept?.nextTicket;
    kept?.record(id, weight);
    method.postedAt = outbox.position;
    if (call.front) this.#route.flagFront();
  }

  schedule(
    method: RemoteMethod,
    event: OutgoingTimedEvent,
    payload: unknown,
    keeper: KeptEvents | undefined,
  ): void {
    const [outbox, kept] = [this.#outbox, usable(keeper)];
    const route = this.#routeOf(method, kept);
    const id = outbox.nextRequestId();
    outbox.hasPosted = true;
    outbox.sendTiming(event.timing, event.postedAt);
    this.#expect(event, id, this.#send(Frame.SCHEDULE, route, id, payload, kept));
    event.ticket = kept?.nextTicket;
    kept?.recordTimed(event);
    method.timed.add(event);
    event.onEnd = (cancelled) => {
      method.timed.delete(event);
      kept?.forgetTimed(event);
      if (cancelled) method.cancelledAt = outbox.position;
    };
  }

  /** Sends an event that was recalled. It has been admitted once, so it needs no room. */
  resend({ event, payload }: RecalledEvent, kept: KeptEvents): void {
    const method = this.#methods.get(typeof event === 'string' ? event : event.method);
    if (typeof event === 'string') this.post(method, payload, kept);
    else if (event instanceof OutgoingCall) this.call(method, event, payload, kept);
    else this.schedule(method, event, payload, kept);
  }

  #askForSignals(route: number): void {
    if (route !== this.#signalledRoute) this.#outbox.notify('giveSignals', route);
    this.#signalledRoute = route;
  }

  /** Returns the event's weight. */
  #send(
    kind: number,
    route: number,
    id: number,
    payload: unknown,
    kept: KeptEvents | undefined,
    transfer?: readonly object[],
  ): number {
    if (!kept) return this.#outbox.sendEvent(kind, route, id, payload, transfer);
    const spares = kept.prepare();
    kept.sending = true;
    try {
      return this.#outbox.sendEvent(kind, route, id, payload, transfer, spares);
    } finally {
      kept.sending = false;
    }
  }

  #expect(event: OutgoingCall | OutgoingTimedEvent, id: number, weight: number): void {
    event.subject = this.#handlerId;
    event.outbox = this.#outbox;
    event.route = this.#route;
    event.id = id;
    event.weight = weight;
    this.#outbox.expect(id, event);
  }

  #routeOf(method: RemoteMethod, kept: KeptEvents | undefined): number {
    if (!kept) {
      method.route ||= this.#outbox.defineRoute(this.#handlerId, method.name);
      return method.route;
    }
    if (method.keptBy !== kept) {
      method.keptBy = kept;
      method.keptRoute = kept.routeFor(method.name);
    }
    return method.keptRoute;
  }
}

function usable(keeper: KeptEvents | undefined): KeptEvents | undefined {
  return keeper?.sending ? undefined : keeper;
}
