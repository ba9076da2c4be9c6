import type { Socket } from 'node:net';
import { codeOf, LoopdError, messageOf } from '../../base/errors.js';
import { explainLostCode } from '../../base/installation.js';
import { Serial } from '../../base/serial.js';
import { shareThread } from '../../engine/time/share-thread.js';
import { type PendingTimer, runEvery } from '../../engine/time/timers.js';
import type { Answerer, Caller, Reading } from './caller.js';
import { ConcurrencyLimit } from './concurrency-limit.js';
import { Outbox } from './outbox.js';
import { RequestReader, SHORT_REQUEST } from './request-reader.js';
import { UnsentAnswers } from './unsent-answers.js';

/** About what an unanswered request takes in memory, beyond its text. */
const REQUEST_OVERHEAD = 2048;
/** A connection is not read while its unanswered requests take more than this. */
const MAX_PENDING_BYTES = 16 * 2 ** 20;
/** Nor while those of all connections take more than this, unless it has only a few itself. */
const MAX_PENDING_BYTES_OF_ALL = 32 * 2 ** 20;
const FEW_PENDING_BYTES = 2 ** 16;
const LONG_COMMANDS = ['post', 'change', 'call'];
const PROBE_MS = 250;
const NOTHING = Buffer.alloc(0);

/** What the connections of one control socket compete for. */
export class SharedRoom {
  readonly unsent = new UnsentAnswers();
  readonly longRequests = new ConcurrencyLimit(8);
  readonly readings = { run: new ConcurrencyLimit(4), listing: new ConcurrencyLimit(1) };
  pendingBytes = 0;
}

/** The daemon's end of one connection to the control socket. */
export class Session implements Caller {
  readonly #socket: Socket;
  readonly #room: SharedRoom;
  readonly #answer: Answerer;
  readonly #outbox: Outbox;
  readonly #reader: RequestReader;
  readonly #turns = new Serial();
  readonly #goneListeners = new Set<() => void>();
  #wakeTurn = () => {};
  #pendingBytes = 0;
  #probes: PendingTimer | undefined;
  #lastWords: string | undefined;

  constructor(socket: Socket, room: SharedRoom, answer: Answerer) {
    this.#socket = socket;
    this.#room = room;
    this.#answer = answer;
    this.#outbox = new Outbox(socket, room.unsent, () => {
      this.#wakeTurn();
      this.#reader.read();
    });
    this.#reader = new RequestReader(socket, room.longRequests, {
      hasRoom: () => this.#hasRoom(),
      take: (line) => this.#take(line),
      refuse: (message) => this.refuse(message),
      onStop: () => this.#review(),
    });
    socket.on('error', () => {});
    socket.on('close', () => {
      this.#probes?.cancel();
      this.#wakeTurn();
      for (const listener of this.#goneListeners) listener();
    });
  }

  get isGone(): boolean {
    return this.#socket.destroyed;
  }

  onGone(listener: () => void): () => void {
    this.#goneListeners.add(listener);
    return () => this.#goneListeners.delete(listener);
  }

  inTurn<T>(reading: Reading, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const answer = async () => {
        await work().then(resolve, reject);
        // By the next tick the answer is in the outbox, where the next turn will see it.
        await new Promise((next) => process.nextTick(next));
      };
      const takeTurn = async () => {
        await shareThread();
        while (this.#outbox.isFull)
          await new Promise<void>((wake) => {
            this.#wakeTurn = wake;
          });
        // Whatever other clients do, a status is given.
        if (reading === 'status') return answer();
        await this.#room.readings[reading].run(() => this.#room.unsent.room().then(answer));
      };
      this.#turns.run(takeTurn).catch(reject);
    });
  }

  /** Tells the client which limit it has met, and disconnects it. */
  refuse(message: string): void {
    this.#outbox.send({ error: { code: 'LIMIT', message } });
    this.#reader.close();
    this.#outbox.end();
  }

  /** As `refuse`, once the requests that have been read are answered. */
  refuseAfterAnswers(message: string): void {
    this.#lastWords = message;
    this.#reader.close();
    this.#review();
  }

  /** Sends the answers that are ready and disconnects, without keeping the process alive. */
  hangUp(): void {
    this.#socket.unref();
    this.#reader.close();
    this.#outbox.end();
  }

  destroy(): void {
    this.#outbox.drop();
  }

  #hasRoom(): boolean {
    if (this.#outbox.isFull || this.#pendingBytes >= MAX_PENDING_BYTES) return false;
    return (
      this.#pendingBytes < FEW_PENDING_BYTES || this.#room.pendingBytes < MAX_PENDING_BYTES_OF_ALL
    );
  }

  async #take(line: Buffer): Promise<void> {
    const bytes = line.length + REQUEST_OVERHEAD;
    this.#pendingBytes += bytes;
    this.#room.pendingBytes += bytes;
    let id: unknown;
    try {
      const { id: given, command, ...params } = parseRequest(line);
      id = given;
      // Others could stay unanswered for long, and keep a place for long requests all that time.
      if (line.length >= SHORT_REQUEST && !LONG_COMMANDS.includes(command))
        throw new LoopdError('LIMIT', 'Only a post can be as long as 64 KiB');
      const notify = (notice: object) => this.#notify(id, notice);
      this.#outbox.send({
        id,
        result: (await this.#answer(command, params, this, notify)) ?? null,
      });
    } catch (error) {
      await undefined; // The reader must not be entered again from inside its own call.
      this.#sendError(id, error);
    }
    this.#pendingBytes -= bytes;
    this.#room.pendingBytes -= bytes;
    this.#reader.read();
    this.#review();
  }

  #notify(id: unknown, notice: object): boolean {
    if (!this.#outbox.hasRoomForNotices) return false;
    this.#outbox.send({ id, notice });
    return true;
  }

  #sendError(id: unknown, cause: unknown): void {
    const thrown = explainLostCode(cause);
    const error = { code: codeOf(thrown) ?? 'FAILED', message: messageOf(thrown) };
    try {
      this.#outbox.send({ id, error });
    } catch {
      this.#outbox.send({ error }); // The id is nested too deeply to be written back.
    }
  }

  /** Ends a connection that has had all its answers, and watches one that is not being read. */
  #review(): void {
    const isWaitingUnread = this.#pendingBytes > 0 && this.#reader.state !== 'reading';
    if (isWaitingUnread && !this.isGone) {
      if (this.#probes) return;
      this.#probes = runEvery(PROBE_MS, () => this.#probe());
      if (this.#reader.state === 'ended') this.#probe();
      return;
    }
    this.#probes?.cancel();
    this.#probes = undefined;
    if (this.#reader.state !== 'ended') return;
    if (this.#lastWords) this.refuse(this.#lastWords);
    else this.#outbox.end();
  }

  /**
   * Reading cannot tell a client that has hung up from one that has only finished sending. A write
   * of nothing can: it fails for the first, which closes the socket, and the second sees nothing.
   */
  #probe(): void {
    if (this.#socket.writable && this.#socket.writableLength === 0) this.#socket.write(NOTHING);
    this.#reader.read(); // Other connections may have made room.
    if (this.#reader.state === 'reading') this.#review();
  }
}

function parseRequest(line: Buffer): { id?: unknown; command: string } {
  try {
    const request = JSON.parse(line.toString());
    if (typeof request.command === 'string') return request;
  } catch {
    // Explained below.
  }
  throw new LoopdError('INVALID_ARGUMENT', 'Expected a line of JSON with a "command"');
}
