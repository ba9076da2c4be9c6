// What goes over a channel's port: cloned values and new rings.
//
// Node puts a message into the other port's queue before `postMessage` returns, so there it can
// always be pulled by the time that its frame is read. Deno may have taken it off the queue for an
// event that is still to come. A pull then finds nothing, or finds a later message. So both sorts
// are numbered, and are kept here until their turn. The first release sends no numbers.

import { types } from 'node:util';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { messageOf } from '../../base/errors.js';
import type { ClonedMessage, ShortMessage } from './cloned-message.js';
import { ringNumber } from './ring.js';

/** Gives out items in the order of their numbers, whatever order they came in. */
class Sequence<T> {
  readonly #items = new Map<number, T>();
  #next = 0;
  #arrived = 0;

  get hasNext(): boolean {
    return this.#items.has(this.#next);
  }

  add(item: T, number: number | undefined): void {
    let at = Math.max(number ?? this.#arrived, this.#next);
    this.#arrived++;
    let placed = item;
    const occupant = this.#items.get(at);
    if (occupant instanceof Error && number !== undefined) {
      // A message that could not be read shows no number, so its place was a guess.
      this.#items.set(at, item);
      placed = occupant;
    }
    if (this.#items.has(at)) for (at = this.#next; this.#items.has(at); ) at++;
    this.#items.set(at, placed);
  }

  take(): T | undefined {
    const item = this.#items.get(this.#next);
    if (this.#items.delete(this.#next)) this.#next++;
    return item;
  }

  clear(): void {
    this.#items.clear();
  }
}

type Message = ClonedMessage | ShortMessage | SharedArrayBuffer | Error;

/** Whether the port has had its 'close'. Node shows that only by refusing to reference it. */
export function hasClosed(port: MessagePort & { hasRef?(): boolean }): boolean {
  port.ref();
  const isClosed = port.hasRef?.() === false;
  port.unref();
  return isClosed;
}

export class PortMessages {
  /** Whether what was last asked for has not come, and still can. */
  awaited = false;
  readonly #port: MessagePort;
  readonly #onWaitOver: () => void;
  readonly #values = new Sequence<ClonedMessage | Error>();
  readonly #rings = new Sequence<SharedArrayBuffer>();
  #valuesSent = 0;
  #closed = false;

  constructor(port: MessagePort, onWaitOver: () => void) {
    this.#port = port;
    this.#onWaitOver = onWaitOver;
    // Without a listener, Node would hold back 'close' behind messages that we have not asked for.
    port.on('message', this.#onMessage).on('messageerror', this.#onUnreadable);
    port.on('close', this.#onClose).unref();
  }

  /** Numbers a message and sends it. Throws if structured clone refuses it. */
  sendValue(message: ClonedMessage, transfer: object[] | undefined, mayBeShort: boolean): void {
    if (this.#closed) return;
    const n = this.#valuesSent;
    const isShort = mayBeShort && message.standIns.length === 0 && !message.buffers;
    const sent: Message = isShort ? [n, message.value] : { ...message, n };
    this.#port.postMessage(sent, transfer as ArrayBuffer[] | undefined);
    this.#valuesSent++;
  }

  /** The next value, an error if it is lost, or nothing if it has to be waited for. */
  takeValue(): ClonedMessage | Error | undefined {
    const message = this.#take(this.#values);
    if (message || this.awaited) return message;
    return new Error('the other thread ended before the value arrived');
  }

  takeRing(): SharedArrayBuffer | undefined {
    return this.#take(this.#rings);
  }

  close(): void {
    this.#port.off('message', this.#onMessage).off('messageerror', this.#onUnreadable);
    this.#port.close();
    this.#values.clear();
    this.#rings.clear();
    this.#onClose();
  }

  #take<T>(sequence: Sequence<T>): T | undefined {
    while (!sequence.hasNext && this.#pull());
    this.awaited = !sequence.hasNext && !this.#closed;
    return sequence.take();
  }

  #pull(): boolean {
    if (this.#closed) return false;
    try {
      const received = receiveMessageOnPort(this.#port);
      if (!received) return false;
      this.#keep(received.message);
    } catch (error) {
      this.#keep(new Error(messageOf(error)));
    }
    return true;
  }

  #keep(message: Message): void {
    // Under Jest a ring comes from another context, so `instanceof` would not know it.
    if (Array.isArray(message)) this.#values.add({ value: message[1], standIns: [] }, message[0]);
    else if (types.isSharedArrayBuffer(message)) this.#rings.add(message, ringNumber(message));
    else this.#values.add(message, message instanceof Error ? undefined : message.n);
  }

  #endWait(): void {
    if (!this.awaited) return;
    this.awaited = false;
    this.#onWaitOver();
  }

  readonly #onMessage = (message: Message): void => {
    this.#keep(message);
    this.#endWait();
  };

  readonly #onUnreadable = (error: unknown): void => this.#onMessage(new Error(messageOf(error)));

  readonly #onClose = (): void => {
    this.#closed = true;
    this.#endWait();
  };
}
