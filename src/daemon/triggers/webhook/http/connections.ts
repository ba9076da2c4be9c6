import type { Socket } from 'node:net';
import type { PendingTimer } from '../../../../engine/time/timers.js';
import { runAtDeadline } from '../../../../engine/time/timers.js';

export const MAX_CONNECTIONS = 1024;
const FIRST_REQUEST_MS = 10_000;
const NEXT_REQUEST_MS = 60_000;
/** For a sender that has been refused, and is still sending. */
const PARTING_MS = 5000;

interface Connection {
  /** Those whose headers have come, and that have had no answer. */
  requests: number;
  /** Those of them whose bodies have come too. */
  storing: number;
  deadline: PendingTimer;
}

/** Bounds how many connections there are, and how long one may go without a request. */
export class Connections {
  /** The one whose latest request, or whose opening, is longest ago comes first. */
  readonly #all = new Map<Socket, Connection>();

  /**
   * At the limit an old connection gives way, or idle ones could keep every sender out. Returns
   * whether there was room.
   */
  add(socket: Socket): boolean {
    if (this.#all.size >= MAX_CONNECTIONS && !this.#dropOldest()) return false;
    const deadline = runAtDeadline(FIRST_REQUEST_MS, () => socket.destroy());
    this.#all.set(socket, { requests: 0, storing: 0, deadline });
    socket.once('close', () => this.#drop(socket));
    return true;
  }

  beginRequest(socket: Socket): void {
    const connection = this.#all.get(socket);
    if (!connection) return;
    connection.requests++;
    connection.deadline.cancel();
    this.#all.delete(socket);
    this.#all.set(socket, connection);
  }

  endRequest(socket: Socket, wasReadWhole: boolean): void {
    const connection = this.#all.get(socket);
    if (!connection || --connection.requests > 0) return;
    const ms = wasReadWhole ? NEXT_REQUEST_MS : PARTING_MS;
    connection.deadline = runAtDeadline(ms, () => socket.destroy());
  }

  /** The connection does not give way while the work goes on. */
  async protect<T>(socket: Socket, work: Promise<T>): Promise<T> {
    const connection = this.#all.get(socket) ?? { storing: 0 };
    connection.storing++;
    return work.finally(() => connection.storing--);
  }

  dropAll(): void {
    for (const socket of this.#all.keys()) this.#drop(socket);
  }

  #dropOldest(): boolean {
    for (const [socket, { storing }] of this.#all) {
      if (storing > 0) continue;
      this.#drop(socket);
      return true;
    }
    return false;
  }

  #drop(socket: Socket): void {
    this.#all.get(socket)?.deadline.cancel();
    this.#all.delete(socket);
    socket.destroy();
  }
}
