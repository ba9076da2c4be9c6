import { setMaxListeners } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { codeOf, LoopdError, messageOf } from '../../looper/errors.js';
import { LineSplitter } from '../line-splitter.js';
import { listenAt } from '../state/unix-socket.js';

/** Room for the largest payload, with every character escaped. */
const LONGEST_REQUEST = 8 * 2 ** 20;
const MOST_CONNECTIONS = 256;
/** Past this many unanswered requests, a connection is not read. */
const MOST_IN_FLIGHT = 4096;

export type Answerer = (command: string, params: object, gone: AbortSignal) => Promise<unknown>;

/** Serves the control socket: a JSON request a line in, a JSON answer a line out. */
export class ControlServer {
  readonly #path: string;
  readonly #answer: Answerer;
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer({ allowHalfOpen: true }, (socket) => this.#serve(socket));

  constructor(path: string, answer: Answerer) {
    this.#path = path;
    this.#answer = answer;
  }

  /** The caller holds the state folder's lock, so a socket that is there is a dead one. */
  async listen(): Promise<void> {
    rmSync(this.#path, { force: true });
    await listenAt(this.#server, this.#path);
    chmodSync(this.#path, 0o600);
    this.#server.on('error', () => {}); // Out of descriptors: the client sees it, and we carry on.
  }

  stopListening(): void {
    this.#server.close();
    rmSync(this.#path, { force: true });
  }

  async hangUp(): Promise<void> {
    await new Promise(setImmediate); // Lets answers that are ready be written.
    for (const socket of this.#sockets) socket.unref().destroySoon();
  }

  #serve(socket: Socket): void {
    const reply = (answer: object) =>
      socket.writable && socket.write(`${JSON.stringify(answer)}\n`);
    const refuse = (message: string) => {
      reply({ error: { code: 'LIMIT', message } });
      socket.destroySoon();
    };
    socket.on('error', () => {});
    if (this.#sockets.size >= MOST_CONNECTIONS) {
      refuse(`The control socket has its limit of ${MOST_CONNECTIONS} connections`);
      return;
    }
    const gone = new AbortController();
    setMaxListeners(0, gone.signal);
    let inFlight = 0;
    const pace = () => {
      if (inFlight >= MOST_IN_FLIGHT || socket.writableNeedDrain) socket.pause();
      else socket.resume();
      if (inFlight === 0 && socket.readableEnded) socket.end();
    };
    const lines = new LineSplitter(LONGEST_REQUEST, async (line, whole) => {
      if (!whole) refuse('The request is longer than the limit of 8 MiB');
      if (!socket.writable || line.length === 0) return;
      inFlight++;
      reply(await this.#handle(line, gone.signal));
      inFlight--;
      pace();
    });
    this.#sockets.add(socket);
    socket
      .on('data', (chunk) => lines.push(chunk))
      .on('data', pace)
      .on('drain', pace);
    socket.on('end', () => lines.end()).on('end', pace);
    socket.on('close', () => {
      this.#sockets.delete(socket);
      gone.abort();
    });
  }

  async #handle(line: Buffer, gone: AbortSignal): Promise<object> {
    let id: unknown;
    try {
      const { id: given, command, ...params } = parseRequest(line);
      id = given;
      return { id, result: (await this.#answer(command, params, gone)) ?? null };
    } catch (error) {
      return { id, error: { code: codeOf(error) ?? 'FAILED', message: messageOf(error) } };
    }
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
