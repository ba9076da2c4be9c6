// Node is already polling its own sockets, so their state is read off the stream.

import type { Server, Socket } from 'node:net';
import { FdEvent, type Readiness } from './fd-event.js';

const { READ, WRITE, ERROR, HANGUP, INVALID } = FdEvent;

abstract class NodeReadiness<T extends Socket | Server> implements Readiness {
  error: Error | undefined;
  protected readonly source: T;
  readonly #listeners: [name: string, listener: (value: never) => void][] = [];

  constructor(source: T, onChange: () => void) {
    this.source = source;
    this.listen('close', onChange);
    this.listen('error', (error: Error) => {
      this.error = error;
      onChange();
    });
  }

  abstract get states(): number;
  abstract get finished(): boolean;

  want(): void {}

  close(): void {
    for (const [name, listener] of this.#listeners) this.source.off(name, listener as () => void);
  }

  protected listen(name: string, listener: (value: never) => void): void {
    this.#listeners.push([name, listener]);
    this.source.on(name, listener as () => void);
  }
}

export class SocketReadiness extends NodeReadiness<Socket> {
  constructor(socket: Socket, onChange: () => void) {
    super(socket, onChange);
    for (const name of ['readable', 'end', 'drain', 'connect']) this.listen(name, onChange);
  }

  get states(): number {
    const socket = this.source;
    this.error ??= socket.errored ?? undefined;
    if (this.error) return ERROR | HANGUP;
    if (socket.destroyed) return socket.readableEnded ? HANGUP : INVALID;
    if (socket.readableLength === 0) socket.read(0); // A stream notices its end only when it is read.
    const writable = socket.writable && !socket.connecting && !socket.writableNeedDrain;
    return (
      (socket.readableLength > 0 ? READ : 0) |
      (writable ? WRITE : 0) |
      (socket.readableEnded ? HANGUP : 0)
    );
  }

  get finished(): boolean {
    return this.source.destroyed;
  }

  override close(): void {
    super.close();
    // The error that we have reported from its state may not have been emitted yet.
    if (this.source.destroyed) this.source.on('error', () => {});
  }
}

export class ServerReadiness extends NodeReadiness<Server> {
  readonly waiting: Socket[] = [];
  #closed = false;

  constructor(server: Server, onChange: () => void) {
    super(server, onChange);
    this.listen('close', () => {
      this.#closed = true;
    });
    this.listen('connection', (socket: Socket) => {
      this.waiting.push(socket.on('error', () => {})); // It stays in `errored` for whoever accepts it.
      onChange();
    });
  }

  get states(): number {
    return (
      (this.waiting.length > 0 ? READ : 0) | (this.error ? ERROR : 0) | (this.#closed ? INVALID : 0)
    );
  }

  get finished(): boolean {
    return this.#closed;
  }

  override close(): void {
    super.close();
    if (this.source.listenerCount('connection') === 0)
      for (const socket of this.waiting) socket.destroy();
  }
}
