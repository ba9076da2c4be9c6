import { systemNow } from '../../base/clock.js';
import { LoopdError } from '../../base/errors.js';
import { Connection, reach } from '../../control/socket/connection.js';
import { socketMail } from '../mail/mail.js';
import { PatientMail } from '../mail/patient-mail.js';
import { type Backend, namedCallee } from './backend.js';
import { findStateDir } from './config-reading.js';
import type { Callee } from './durable-ref.js';
import { pause } from './real-time.js';

const RECONNECT_MS = 50;
/** A restart of the daemon may first wait 30 s for its running jobs, but it answers until then. */
const PATIENCE_MS = 60_000;

/** Posts to a daemon's handlers, through its restarts. */
export class DaemonBackend implements Backend {
  readonly mail = new PatientMail();
  readonly #stateDir: string;
  #connection: Connection | undefined;
  #reconnecting: Promise<void> | undefined;
  #isClosing = false;

  private constructor(stateDir: string) {
    this.#stateDir = stateDir;
    this.mail.onStranded = () => this.#reconnect();
  }

  static async connect(config: string | undefined): Promise<DaemonBackend> {
    const backend = new DaemonBackend(await findStateDir(config));
    if (await backend.#connect()) return backend;
    throw new LoopdError('NOT_RUNNING', `No daemon is running on ${backend.#stateDir}`);
  }

  calleeOf(handler: unknown): Callee {
    return namedCallee(handler);
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    this.mail.close();
    await this.#reconnecting;
    this.#connection?.close();
  }

  async #connect(): Promise<boolean> {
    const socket = await reach(this.#stateDir);
    if (!socket) return false;
    this.#connection = new Connection(socket);
    this.mail.use(socketMail(this.#connection));
    void this.#connection.closed.then(() => {
      this.#connection = undefined;
      this.mail.use(undefined);
      this.#reconnect();
    });
    return true;
  }

  /** For as long as there is something to send. */
  #reconnect(): void {
    const isNeeded = () => this.mail.hasUnanswered && !this.#connection && !this.#isClosing;
    const keepTrying = async () => {
      const since = systemNow();
      do {
        await pause(RECONNECT_MS);
        if (!isNeeded() || (await this.#connect().catch(() => false))) continue;
        if (systemNow() - since < PATIENCE_MS) continue;
        const message = `No daemon has been running on ${this.#stateDir} for a minute. What was sent before it went may have been stored`;
        this.mail.rejectAll(new LoopdError('NOT_RUNNING', message));
      } while (isNeeded());
      this.#reconnecting = undefined;
    };
    if (isNeeded()) this.#reconnecting ??= keepTrying();
  }
}
