import type { Socket } from 'node:net';
import { GatheredText } from '../../base/text/gathered-text.js';
import type { AnswerHolder, UnsentAnswers } from './unsent-answers.js';

/** With this much unsent, a client has to read before it is given more. */
const FULL_BYTES = 2 ** 16;
/** One commit can make thousands of notices before any can be read. */
const MAX_BYTES_FOR_NOTICES = 2 ** 20;
/** A long answer goes out in pieces, so that a slow reader can be told from one that has stopped. */
const PIECE_BYTES = 2 ** 16;

export type Answer =
  | { readonly id?: unknown; readonly result: unknown }
  | { readonly id?: unknown; readonly notice: object }
  | { readonly id?: unknown; readonly error: { readonly code: unknown; readonly message: string } };

/** Shorter answers are joined, and written together. */
const LONG_LENGTH = 1024;

/** All the waits for a run end with the same object, and so share one copy of its JSON. */
const longResults = new WeakMap<object, Buffer>();

function encode(answer: Answer): [start: string, rest?: Buffer | undefined] {
  const result = 'result' in answer ? answer.result : undefined;
  if (typeof result !== 'object' || result === null) return [`${JSON.stringify(answer)}\n`];
  const start = answer.id === undefined ? '{' : `{"id":${JSON.stringify(answer.id)},`;
  if (!longResults.has(result)) {
    const rest = `"result":${JSON.stringify(result)}}\n`;
    if (rest.length < LONG_LENGTH) return [start + rest];
    longResults.set(result, Buffer.from(rest));
  }
  return [start, longResults.get(result)];
}

/** The answers that one client has yet to be sent. */
export class Outbox implements AnswerHolder {
  idleChecks = 0;
  readonly #socket: Socket;
  readonly #all: UnsentAnswers;
  readonly #onRoom: () => void;
  readonly #queue: Buffer[] = [];
  readonly #short = new GatheredText((text) => this.#add(Buffer.from(text)), process.nextTick);
  /** How much of the first buffer the socket has been given. */
  #offset = 0;
  #bytes = 0;
  #isEnding = false;

  /** @param onRoom Called when the outbox stops being full. */
  constructor(socket: Socket, all: UnsentAnswers, onRoom: () => void) {
    this.#socket = socket;
    this.#all = all;
    this.#onRoom = onRoom;
    socket.on('drain', () => this.#write()).on('close', () => this.drop());
  }

  get isFull(): boolean {
    return this.#bytes >= FULL_BYTES && !this.#socket.destroyed;
  }

  get hasRoomForNotices(): boolean {
    return this.#bytes < MAX_BYTES_FOR_NOTICES;
  }

  send(answer: Answer): void {
    if (this.#isEnding || !this.#socket.writable) return;
    const [start, rest] = encode(answer);
    this.#short.add(start);
    if (!rest) return;
    this.#short.flush();
    this.#add(rest);
  }

  /** Closes the connection once all that is here has been sent. */
  end(): void {
    this.#short.flush();
    this.#isEnding = true;
    this.#write();
  }

  drop(): void {
    this.#socket.destroy();
    this.#queue.length = 0;
    this.#all.removeAll(this);
  }

  #add(buffer: Buffer): void {
    if (!this.#socket.writable) return;
    this.#queue.push(buffer);
    this.#bytes += buffer.length;
    this.#all.add(this, buffer);
    this.#write();
    this.#all.enforce();
  }

  #write(): void {
    const socket = this.#socket;
    while (socket.writable && !socket.writableNeedDrain) {
      const [buffer] = this.#queue;
      if (!buffer) break;
      const piece = buffer.subarray(this.#offset, this.#offset + PIECE_BYTES);
      this.#offset = (this.#offset + piece.length) % buffer.length;
      const finished = this.#offset === 0 ? this.#queue.shift() : undefined;
      socket.write(piece, () => this.#written(piece.length, finished));
    }
    if (this.#isEnding && this.#queue.length === 0 && socket.writable) socket.destroySoon();
  }

  #written(bytes: number, finished: Buffer | undefined): void {
    const wasFull = this.isFull;
    this.idleChecks = 0;
    this.#bytes -= bytes;
    if (finished) this.#all.remove(this, finished);
    if (wasFull && !this.isFull) this.#onRoom();
  }
}
