// An ordered, two-way stream of frames between two threads.
//
// A frame is [header, a, b, value…]. A value that the compact encoding declines, or whose
// encoding is very large, goes over the MessagePort as a ClonedMessage. It leaves a frame that
// marks its position in the order: [header | CLONED, a, b, weight]. The message is sent first. If
// it has not come by the time that its frame is read, the frame and all behind it wait.

import { types } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import { CloneError, messageOf } from '../../base/errors.js';
import type { ChannelEnd, Direction } from './channel-ends.js';
import { unpack } from './cloned-message.js';
import { Counter, REVISION } from './counters.js';
import { Decoder, decodeLarge, type LargeEncoding } from './decoder.js';
import { Encoder, encodeNumber, MAX_NUMBER_WORDS } from './encoding.js';
import { Packer } from './packer.js';
import { PortMessages } from './port-messages.js';
import { createRing, frameHeader, frameKind, frameLength, RingReader, RingWriter } from './ring.js';
import { DECLINED, scratch, USUAL_WORDS } from './scratch.js';
import './shared-errors.js';
import { KeptValue } from './snapshot.js';
import type { SpareCopies } from './spare-copies.js';
import { moveToShared } from './word-copies.js';

export { type ChannelEnd, createChannel } from './channel-ends.js';

const HEADER_WORDS = 3;
const CLONED = 0x80;
/** The kind of frame that comes in floods. It has no `b`. */
export const BULK = 1;
const LONGEST_BULK = 256;
const HEAVIEST = 2 ** 29;
const NO_RING = createRing(0);

export interface FrameSink {
  /** While true, frames stay in the channel. */
  readonly suspended: boolean;
  onFrame(kind: number, a: number, b: number, value: unknown, weight: number): void;
  /** Consecutive BULK frames that differ only in their values: the first `count` of `values`. */
  onBulk(a: number, values: readonly unknown[], count: number, weight: number): void;
  /** The frame's value was lost on the way. */
  onUnreadable(kind: number, a: number, b: number, error: Error, weight: number): void;
}

export class Channel {
  readonly port: MessagePort;
  /** The other side's counts of our frames, and ours of theirs. */
  readonly theirCounters: Int32Array;
  readonly ourCounters: Int32Array;
  framesSent = 0;
  readonly #writer: RingWriter;
  readonly #reader: RingReader;
  readonly #encoder = new Encoder(() => this.peerRevision);
  readonly #decoder = new Decoder();
  readonly #bulk: unknown[] = new Array(LONGEST_BULK).fill(undefined);
  readonly #recipient: unknown;
  readonly #onSend: () => void;
  readonly #directions: readonly Direction[];
  readonly #messages: PortMessages;
  #parked = false;
  #wake: (() => void) | undefined;
  /** False once closed, and once a ring has been lost with the port. */
  #readable = true;

  /** @param recipient Handed to shareable objects as they are packed. */
  constructor({ port, outgoing, incoming }: ChannelEnd, recipient?: unknown, onSend = () => {}) {
    this.port = port;
    this.theirCounters = new Int32Array(outgoing.counters);
    this.ourCounters = new Int32Array(incoming.counters);
    Atomics.store(this.ourCounters, Counter.REVISION, REVISION);
    this.#writer = new RingWriter(outgoing.ring, (ring) => port.postMessage(ring));
    this.#reader = new RingReader(incoming.ring, () => this.#takeRing());
    this.#recipient = recipient;
    this.#onSend = onSend;
    this.#directions = [outgoing, incoming];
    this.#messages = new PortMessages(port, () => this.#wake?.());
  }

  get peerRevision(): number {
    return this.theirCounters[Counter.REVISION] as number;
  }

  get hasMore(): boolean {
    return this.#reader.hasMore && !this.#messages.awaited;
  }

  /** Whether the next frame waits for something that is on its way over the port. */
  get awaitsMessage(): boolean {
    return this.#messages.awaited;
  }

  /** Copies the value now, never waits, and returns its weight. Sends nothing if it throws. */
  send(kind: number, a: number, b: number, value: unknown, transfer?: readonly object[]): number {
    if (typeof value !== 'number' || transfer) return this.#sendAny(kind, a, b, value, transfer);
    const at = this.#writer.reserve(HEADER_WORDS + MAX_NUMBER_WORDS);
    return this.#publish(
      at,
      encodeNumber(value, this.#writer.words, at + HEADER_WORDS) - at,
      kind,
      a,
      b,
    );
  }

  /** As `send`, and appends a private copy of the value to `spares` unless it throws. */
  sendKeeping(
    kind: number,
    a: number,
    b: number,
    value: unknown,
    transfer: readonly object[] | undefined,
    spares: SpareCopies,
  ): number {
    if (typeof value !== 'number' || transfer)
      return this.#sendAny(kind, a, b, value, transfer, spares);
    const weight = this.send(kind, a, b, value);
    spares.addNumber(value);
    return weight;
  }

  /** Hands about `limit` frames at most to the sink, and returns how many there were. */
  receive(sink: FrameSink, limit: number): number {
    const reader = this.#reader;
    let count = 0;
    reader.refresh();
    for (; count < limit && !sink.suspended; count++) {
      const at = reader.next();
      if (at < 0) break;
      const { words } = reader;
      const header = words[at] as number;
      const a = words[at + 1] as number;
      const b = words[at + 2] as number;
      if (header & CLONED) {
        const weight = words[at + HEADER_WORDS] as number;
        if (this.#receiveCloned(sink, frameKind(header) ^ CLONED, a, b, weight)) continue;
        reader.putBack(header);
        break;
      } else if (frameKind(header) === BULK) {
        count += this.#receiveBulk(sink, at) - 1;
      } else {
        const value = this.#decoder.decode(words, at + HEADER_WORDS);
        sink.onFrame(frameKind(header), a, b, value, frameLength(header));
      }
    }
    if (count > 0) {
      reader.release();
      Atomics.add(this.ourCounters, Counter.READ, count);
    }
    return count;
  }

  /**
   * Asks for `wake` when the next frame is sent, or the message that is awaited comes. Check
   * `hasMore` afterwards, for a frame just missed.
   */
  park(wake: () => void): void {
    if (!this.#readable) return;
    this.#wake = wake;
    if (this.#parked || this.#messages.awaited) return;
    this.#parked = true;
    void this.#reader.sleep().then(() => {
      this.#parked = false;
      wake();
    });
  }

  /**
   * Blocks the thread for at most `ms`, or until a frame other than BULK is sent. Those gather, and
   * cost their sender no wake-up. Returns whether there is a frame.
   */
  doze(ms: number): boolean {
    // A parked wait has to hear of every frame.
    if (this.#readable && !this.#parked && !this.#messages.awaited) this.#reader.doze(ms);
    return this.hasMore;
  }

  /** Lets go of every ring, since a reference that a user keeps may keep this. */
  close(): void {
    this.#wake = undefined;
    this.#stopReading();
    this.#writer.close();
    this.#messages.close();
    // Whoever made the channel may still hold its ends, and both are made of these.
    for (const direction of this.#directions) direction.ring = NO_RING;
  }

  #stopReading(): void {
    this.#readable = false;
    this.#reader.close();
    this.#decoder.release();
  }

  /** Completes the frame at `at`, whose value has been written, and returns its length. */
  #publish(at: number, length: number, kind: number, a: number, b: number): number {
    const { words } = this.#writer;
    words[at] = frameHeader(kind, length);
    words[at + 1] = a;
    words[at + 2] = b;
    this.framesSent++;
    this.#writer.commit(length, (kind & ~CLONED) === BULK);
    this.#onSend();
    return length;
  }

  #sendAny(
    kind: number,
    a: number,
    b: number,
    value: unknown,
    transfer?: readonly object[],
    spares?: SpareCopies,
  ) {
    const encoded = transfer ? DECLINED : this.#encoder.encode(value);
    if (encoded === DECLINED) {
      const packed = new Packer(value, this.#recipient, transfer, this.#encoder.takeAlreadyRead());
      return this.#sendCloned(kind, a, b, packed, spares);
    }
    if (scratch.limit > USUAL_WORDS) return this.#sendLarge(kind, a, b, encoded, spares);
    const at = this.#writer.reserve(HEADER_WORDS + encoded);
    const { words } = this.#writer;
    if (spares) spares.addEncoded(this.#encoder, encoded, words, at + HEADER_WORDS);
    else moveToShared(scratch.words, encoded, words, at + HEADER_WORDS);
    return this.#publish(at, HEADER_WORDS + encoded, kind, a, b);
  }

  #sendCloned(kind: number, a: number, b: number, packed: Packer, spares?: SpareCopies) {
    const { message, transferList, bytes } = packed;
    const canResend = spares && (transferList?.every(types.isArrayBuffer) ?? true);
    const spare = canResend ? new KeptValue(packed, spares) : undefined; // Before any of it is moved.
    try {
      this.#messages.sendValue(message, transferList, this.peerRevision >= 1);
    } catch (cause) {
      throw new CloneError(`Cannot send this to another thread: ${messageOf(cause)}`, { cause });
    }
    packed.useUpMarks();
    spares?.addPacked(spare);
    return this.#markPosition(kind, a, b, Math.min(Math.ceil(bytes / 4), HEAVIEST));
  }

  /** A ring that could hold it would stay that large. */
  #sendLarge(kind: number, a: number, b: number, length: number, spares?: SpareCopies): number {
    const value = this.#encoder.takeLarge(length);
    spares?.addLarge(value);
    this.#messages.sendValue({ value, standIns: [], isEncoded: true }, [value.words.buffer], false);
    return this.#markPosition(kind, a, b, length);
  }

  #markPosition(kind: number, a: number, b: number, weight: number): number {
    const at = this.#writer.reserve(HEADER_WORDS + 1);
    this.#writer.words[at + HEADER_WORDS] = weight;
    this.#publish(at, HEADER_WORDS + 1, kind | CLONED, a, b);
    return weight;
  }

  #receiveBulk(sink: FrameSink, first: number): number {
    const { words, readable } = this.#reader;
    const [values, decoder] = [this.#bulk, this.#decoder];
    const [header, a] = [words[first] as number, words[first + 1] as number];
    const length = frameLength(header);
    const end = first + Math.min(length + readable, LONGEST_BULK * length);
    let count = 0;
    for (let at = first; at < end && words[at] === header && words[at + 1] === a; at += length) {
      values[count++] = decoder.decode(words, at + HEADER_WORDS);
    }
    this.#reader.skip((count - 1) * length);
    sink.onBulk(a, values, count, length);
    for (let i = 0; i < count; i++) values[i] = 0;
    return count;
  }

  /** Returns false if the frame's message has not come. */
  #receiveCloned(sink: FrameSink, kind: number, a: number, b: number, weight: number): boolean {
    const message = this.#messages.takeValue();
    if (!message) return false;
    let value: unknown;
    this.ourCounters[Counter.UNPACKING] = 1;
    try {
      if (message instanceof Error) throw message;
      value = message.isEncoded ? decodeLarge(message.value as LargeEncoding) : unpack(message);
    } catch (cause) {
      const problem = `Cannot receive this from another thread: ${messageOf(cause)}`;
      sink.onUnreadable(kind, a, b, new CloneError(problem, { cause }), weight);
      return true;
    } finally {
      this.ourCounters[Counter.UNPACKING] = 0;
    }
    sink.onFrame(kind, a, b, value, weight);
    return true;
  }

  #takeRing(): SharedArrayBuffer | undefined {
    const ring = this.#messages.takeRing();
    if (!ring && !this.#messages.awaited) this.#stopReading();
    return ring;
  }
}
