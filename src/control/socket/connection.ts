import type { Socket } from 'node:net';
import { codeOf, LoopdError } from '../../base/errors.js';
import { asOwnerOf } from '../../base/files/denied-access.js';
import { connectTo } from '../../base/files/unix-socket.js';
import { GatheredText } from '../../base/text/gathered-text.js';
import { LineSplitter } from '../../base/text/line-splitter.js';
import { statePaths } from '../../engine/store/state-paths.js';

interface Answer {
  readonly id?: number;
  readonly result?: unknown;
  readonly notice?: unknown;
  readonly error?: { code: string; message: string };
}

/** The client's end of the control socket. */
export class Connection {
  /** Resolves when the daemon, or `close`, has ended the connection. */
  readonly closed: Promise<void>;
  readonly #socket: Socket;
  readonly #waiting = new Map<number, (answer: Answer) => void>();
  readonly #requests = new GatheredText(
    (text) => this.#socket.write(text),
    // The fake timers of a user's tests replace nextTick and queueMicrotask.
    (flush) => void Promise.resolve().then(flush),
  );
  #lastId = 0;
  #ending: Answer = {
    error: { code: 'NOT_RUNNING', message: 'The daemon went away before it answered' },
  };

  constructor(socket: Socket) {
    this.#socket = socket;
    const lines = new LineSplitter(Infinity, (line) => {
      const answer: Answer = JSON.parse(line.toString());
      if (answer.id === undefined) this.#ending = answer;
      else this.#waiting.get(answer.id)?.(answer);
    });
    socket.on('data', (chunk) => lines.push(chunk)).on('error', () => {});
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    socket.once('close', () => {
      for (const settle of this.#waiting.values()) settle(this.#ending);
    });
  }

  /** @param hear Is given the notices that come ahead of the answer. */
  async request<T>(
    command: string,
    params: object = {},
    hear?: (notice: unknown) => void,
  ): Promise<T> {
    const id = ++this.#lastId;
    const { result, error } = this.#socket.destroyed
      ? this.#ending
      : await new Promise<Answer>((resolve) => {
          this.#waiting.set(id, (answer) =>
            answer.notice ? hear?.(answer.notice) : resolve(answer),
          );
          this.#requests.add(`${JSON.stringify({ id, command, ...params })}\n`);
          // One by itself goes at once, even if this thread blocks next.
          if (this.#waiting.size === 1) this.#requests.flush();
        });
    this.#waiting.delete(id);
    if (error) throw new LoopdError(error.code, error.message);
    return result as T;
  }

  get isClosed(): boolean {
    return this.#socket.destroyed;
  }

  close(): void {
    this.#requests.flush();
    this.#socket.destroy();
  }
}

/** Resolves with nothing if nobody is listening in that folder. */
export async function reach(stateDir: string): Promise<Socket | undefined> {
  try {
    return await connectTo(statePaths(stateDir).socket);
  } catch (cause) {
    if (codeOf(cause) !== 'EACCES') throw cause;
    const command = asOwnerOf(stateDir);
    const fix = command ? `. Run the command as that user, as in "${command}"` : '';
    throw new LoopdError(
      'FORBIDDEN',
      `Only the user who owns ${stateDir} can use its daemon${fix}`,
      { cause },
    );
  }
}
