import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { LoopdError } from '../../base/errors.js';
import { listenAt } from '../../base/files/unix-socket.js';
import { type PendingTimer, runAfter } from '../../engine/time/timers.js';
import type { Answerer } from './caller.js';
import { Session, SharedRoom } from './session.js';

const MAX_CONNECTIONS = 256;
const FULL = `The control socket has its limit of ${MAX_CONNECTIONS} connections`;

/** A connection over the limit is a guest, so that a crowded daemon can be looked at and stopped. */
const GUEST_COMMANDS = ['status', 'stop'];
const GUEST_MS = 1000;
const MAX_GUESTS = 64;

interface Guest {
  readonly timer: PendingTimer;
  /** It stays until the daemon has stopped, which it learns of by the end of its connection. */
  askedToStop: boolean;
}

/** Serves the control socket: a JSON request a line in, a JSON answer a line out. */
export class ControlServer {
  readonly #path: string;
  readonly #answer: Answerer;
  readonly #room = new SharedRoom();
  readonly #admitted = new Set<Session>();
  readonly #guests = new Map<Session, Guest>();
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
    for (const session of [...this.#admitted, ...this.#guests.keys()]) session.hangUp();
  }

  #serve(socket: Socket): void {
    const session: Session = new Session(socket, this.#room, (command, params, _caller, notify) => {
      if (!this.#admitted.has(session)) this.#checkGuest(session, command);
      return this.#answer(command, params, session, notify);
    });
    if (this.#admitted.size < MAX_CONNECTIONS) this.#admitted.add(session);
    else this.#addGuest(session);
    socket.on('close', () => {
      this.#removeGuest(session);
      this.#admitted.delete(session);
    });
  }

  #addGuest(session: Session): void {
    if (this.#guests.size >= MAX_GUESTS) this.#displaceGuest();
    const endVisit = () => this.#admit(session) || session.refuseAfterAnswers(FULL);
    // By way of an immediate, so that what came while the daemon was busy is read first.
    const timer = runAfter(GUEST_MS, () => {
      setImmediate(() => this.#guests.get(session)?.askedToStop === false && endVisit());
    });
    this.#guests.set(session, { timer, askedToStop: false });
  }

  #displaceGuest(): void {
    const guests = [...this.#guests];
    const [oldest] = guests.find(([, { askedToStop }]) => !askedToStop) ?? guests[0] ?? [];
    if (!oldest || this.#admit(oldest)) return;
    this.#removeGuest(oldest);
    oldest.refuse(FULL);
    oldest.destroy();
  }

  #checkGuest(session: Session, command: string): void {
    if (this.#admit(session)) return;
    const guest = this.#guests.get(session);
    if (guest && command === 'stop') guest.askedToStop = true;
    if (!GUEST_COMMANDS.includes(command)) throw new LoopdError('LIMIT', FULL);
  }

  /** Returns whether a connection has ended and so made room for the guest. */
  #admit(guest: Session): boolean {
    if (this.#admitted.size >= MAX_CONNECTIONS || !this.#removeGuest(guest)) return false;
    this.#admitted.add(guest);
    return true;
  }

  #removeGuest(session: Session): boolean {
    this.#guests.get(session)?.timer.cancel();
    return this.#guests.delete(session);
  }
}
