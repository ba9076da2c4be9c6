import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http';
import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { ListenAddress } from '../../../settings/kind.js';
import { decodeHookPath } from '../hook-path.js';
import { type Answer, refusal, send } from './answer.js';
import { Bodies, type Body, MAX_BODY_BYTES, TOO_LARGE } from './bodies.js';
import { Connections } from './connections.js';
import { HookPort } from './hook-port.js';
import { unpackerFor } from './packing.js';

/** What is known of a request before its body. */
export interface Head {
  readonly headers: IncomingHttpHeaders;
  /** What follows the `?`, still escaped. It may hold a secret. */
  readonly query: string;
}

/** What takes the deliveries to one path. */
export interface Hook {
  /** Refuses a delivery that its head is enough to rule out. */
  screen(head: Head): Answer | undefined;
  /** Never rejects. */
  receive(head: Head, body: Body): Promise<Answer>;
  /** Hears why a delivery did not get as far as `receive`. */
  warn(reason: string): void;
}

const NOT_FOUND = refusal(404, 'there is no webhook at this path');
const ONLY_POST = { ...refusal(405, 'a webhook takes only POST'), headers: { allow: 'POST' } };
const CLOSING = refusal(503, 'the daemon has stopped taking webhooks');

/**
 * Serves all the webhooks of a daemon. Hooks and ports come and go with reloads, and its
 * connections stay for as long as it has a port.
 */
export class HookServer {
  readonly #hooks = new Map<string, Hook>();
  readonly #ports = new Set<HookPort>();
  readonly #connections = new Connections();
  readonly #bodies = new Bodies();
  readonly #exchanges = new Set<Promise<void>>();
  /** It only speaks HTTP. The ports listen, and the deadlines go by the daemon's clock. */
  readonly #http = createServer({ keepAliveTimeout: 0 })
    .on('request', (request, response) => this.#exchange(request, response, false))
    .on('checkContinue', (request, response) => this.#exchange(request, response, true));

  /** Opens the port unless it is open. Calls must not overlap. */
  async usePort(address: ListenAddress): Promise<HookPort> {
    const ports = [...this.#ports];
    let port = ports.find((each) => isDeepStrictEqual(each.address, address));
    if (!port) {
      port = new HookPort(address, (socket) => this.#accept(socket));
      await port.open(ports.find((each) => each.address.port === address.port));
      this.#ports.add(port);
    }
    port.users++;
    return port;
  }

  async releasePort(port: HookPort): Promise<void> {
    if (--port.users > 0) return;
    this.#ports.delete(port);
    await port.close();
    if (this.#ports.size > 0) return;
    this.#bodies.refuseUnfinished(CLOSING);
    await Promise.all(this.#exchanges);
    // Node hands an answer to the socket on its next tick.
    await new Promise(setImmediate);
    this.#connections.dropAll();
  }

  add(path: string, hook: Hook): void {
    this.#hooks.set(path, hook);
  }

  remove(path: string, hook: Hook): void {
    if (this.#hooks.get(path) === hook) this.#hooks.delete(path);
  }

  #accept(socket: Socket): void {
    if (!this.#connections.add(socket)) {
      socket.destroy();
      return;
    }
    this.#http.emit('connection', socket);
    socket.resume();
  }

  #exchange(request: IncomingMessage, response: ServerResponse, awaitsGoAhead: boolean): void {
    const { socket } = request;
    this.#connections.beginRequest(socket);
    const goAhead = () => awaitsGoAhead && response.writeContinue();
    const exchange = this.#decide(request, goAhead).then((answer) => {
      send(request, response, answer);
      this.#connections.endRequest(socket, request.complete);
      this.#exchanges.delete(exchange);
    });
    this.#exchanges.add(exchange);
  }

  async #decide(request: IncomingMessage, goAhead: () => unknown): Promise<Answer> {
    const { headers, method, socket, url = '' } = request;
    const path = decodeHookPath(url.replace(/^https?:\/\/[^/]*|\?.*$/gi, ''));
    const hook = this.#hooks.get(path);
    if (!hook) return this.#noHook();
    if (method !== 'POST') return ONLY_POST;
    const refuse = (answer: Answer) => {
      hook.warn(String(answer.body?.error));
      return answer;
    };
    if (Number(headers['content-length']) > MAX_BODY_BYTES) return refuse(TOO_LARGE);
    const head = { headers, query: url.replace(/^[^?]*\??/, '') };
    const refused = hook.screen(head);
    if (refused) return refused;
    const unpack = unpackerFor(headers);
    if (typeof unpack === 'object') return refuse(unpack);
    goAhead();
    const receive = async (body: Body) => {
      // A reload may have replaced the hook while the body was coming.
      const receiving = this.#hooks.get(path)?.receive(head, body);
      return receiving ? this.#connections.protect(socket, receiving) : this.#noHook();
    };
    return this.#bodies.read(request, unpack, receive, refuse);
  }

  #noHook(): Answer {
    return this.#ports.size > 0 ? NOT_FOUND : CLOSING;
  }
}
