import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { codeOf } from '../../../../base/errors.js';
import type { ListenAddress } from '../../../settings/kind.js';
import { MAX_CONNECTIONS } from './connections.js';

/** An address that is listened on. Closing it leaves alone the connections that it has handed on. */
export class HookPort {
  readonly address: ListenAddress;
  /** The triggers that need it. */
  users = 0;
  readonly #accept: (socket: Socket) => void;
  #listener: Server | undefined;
  /** Those that came before `serve`, when a path that is about to exist would still get 404. */
  #early: Socket[] | undefined = [];
  /** A port that had to give up its number, and gets it back if this one never serves. */
  #displaced: HookPort | undefined;

  constructor(address: ListenAddress, accept: (socket: Socket) => void) {
    this.address = address;
    this.#accept = accept;
  }

  /** @param rival An open port with the same number on another host, which this is to replace. */
  async open(rival: HookPort | undefined): Promise<void> {
    try {
      await this.#listen();
    } catch (error) {
      if (!rival || codeOf(error) !== 'EADDRINUSE') throw error;
      rival.#listener?.close();
      this.#displaced = rival;
      await this.#listen().catch(async (again) => {
        await this.close();
        throw again;
      });
    }
  }

  serve(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    this.#displaced = undefined;
    for (const socket of early) if (!socket.destroyed) this.#accept(socket);
  }

  async close(): Promise<void> {
    this.#listener?.close();
    const early = this.#early ?? [];
    for (const socket of early) socket.destroy();
    if (this.#displaced) await this.#displaced.#listen();
  }

  async #listen(): Promise<void> {
    const options = { allowHalfOpen: true, pauseOnConnect: true, noDelay: true };
    const listener = createServer(options, (socket) => {
      if (!this.#early) this.#accept(socket);
      else if (this.#early.length >= MAX_CONNECTIONS) socket.destroy();
      else this.#early.push(socket.on('error', () => {}));
    });
    await once(listener.listen({ ...this.address, backlog: MAX_CONNECTIONS }), 'listening');
    // A connection that could not be accepted is the sender's to try again.
    this.#listener = listener.on('error', () => {});
  }
}
