import type { Socket } from 'node:net';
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

/** All the waits for a run end with the same object, and so share one copy of its JSON. */
const encodedResults = new WeakMap<object, Buffer>();

function encode(answer: Answer): Buffer[] {
  const result = 'result' in answer ? answer.result : undefined;
  if (typeof result !== 'object' || result === null)
    return [Buffer.from(`${JSON.stringify(answer)}\n`)];
  const start = answer.id === undefined ? '{' : `{"id":${JSON.stringify(answer.id)},`;
  const rest = encodedResults.get(result) ?? Buffer.from(`"result":${JSON.stringify(result)}}\n`);
  encodedResults.set(result, rest);
  const parts = [Buffer.from(start), rest];
  return rest.length < 1024 ? [Buffer.concat(parts)] : parts;
}

/** The answers that one client has yet to be sent. */
export class Outbox implements AnswerHolder {
  idleChecks = 0;
  readonly #socket: Socket;
  readonly #all: UnsentAnswers;
  readonly #onRoom: () => void;
  readonly #queue: Buffer[] = [];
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
    for (const buffer of encode(answer)) {
      this.#queue.push(buffer);
      this.#bytes += buffer.length;
      this.#all.add(this, buffer);
    }
    this.#write();
    this.#all.enforce();
  }

  /** Closes the connection once all that is here has been sent. */
  end(): void {
    this.#isEnding = true;
    this.#write();
  }

  drop(): void {
    this.#socket.destroy();
    this.#queue.length = 0;
    this.#all.removeAll(this);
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
