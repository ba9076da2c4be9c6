import type { Redis } from 'ioredis';
import { now } from '../../../base/clock.js';
import { Signal } from '../../../index.js';
import { declaredKeys, type Script } from '../scripts/script.js';

type ScriptMethods = Record<string, ((...args: string[]) => Promise<unknown>) | undefined>;

/** What was sent shows no progress until it is answered, so it is given this long to arrive. */
const SLOWEST_BYTES_PER_MS = 4;

/**
 * One connection to Redis, which is never made again. ioredis would send unanswered commands a
 * second time, and would go on in database 0 if it could not select another.
 */
export class Link {
  readonly closed = new Signal<[cause: unknown]>();
  readonly #client: Redis;
  readonly #keys: readonly string[];
  readonly #ready: Promise<unknown>;
  readonly #unanswered = new Set<(error: unknown) => void>();
  #unansweredBytes = 0;
  #bytesRead = 0;
  #progressAt = 0;
  #cause: unknown;
  #isClosed = false;

  constructor(client: Redis, db: number, prefix: string) {
    this.#client = client;
    this.#keys = declaredKeys(prefix);
    client.on('error', (error) => {
      this.#cause ??= error;
    });
    client.on('end', () => this.close());
    this.#ready = client.connect().then(() => (db === 0 ? undefined : client.select(db)));
    this.#ready.catch((error) => this.close(error));
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** @param time What the script is to take for the present, in place of the clock of Redis. */
  run<Given, Reply>(
    script: Script<Given, Reply>,
    given: Given,
    texts: readonly string[] = [],
    time?: number,
  ): Promise<Reply> {
    const { name, lua } = script;
    const methods = this.#client as unknown as ScriptMethods;
    if (!methods[name]) this.#client.defineCommand(name, { lua, numberOfKeys: this.#keys.length });
    const json = JSON.stringify(given);
    const args = [
      ...this.#keys,
      time === undefined ? json : `${Math.floor(time)} ${json}`,
      ...texts,
    ];
    return this.#send(args, () => methods[name]?.(...args) as Promise<Reply>);
  }

  call(command: string, ...args: string[]): Promise<unknown> {
    return this.#send(args, () => this.#client.call(command, ...args));
  }

  /** Whether an answer is due, and nothing has come for `ms` beyond what a slow link would need. */
  isSilentFor(ms: number): boolean {
    const { bytesRead = 0 } = this.#client.stream ?? {};
    if (bytesRead !== this.#bytesRead) [this.#bytesRead, this.#progressAt] = [bytesRead, now()];
    const allowed = ms + this.#unansweredBytes / SLOWEST_BYTES_PER_MS;
    return this.#unanswered.size > 0 && now() - this.#progressAt > allowed;
  }

  /** Rejects all that is unanswered. Redis may still carry it out. */
  close(cause: unknown = new Error('the connection was closed')): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#cause ??= cause;
    this.#client.disconnect();
    // A polite end would wait for a server that may never answer.
    this.#client.stream?.destroy();
    for (const reject of this.#unanswered) reject(this.#cause);
    this.closed.emit(this.#cause);
  }

  async #send<T>(args: readonly string[], send: () => Promise<T>): Promise<T> {
    if (this.#isClosed) throw this.#cause;
    const bytes = args.reduce((sum, arg) => sum + Buffer.byteLength(arg), 0);
    if (this.#unanswered.size === 0) this.#progressAt = now();
    let fail!: (error: unknown) => void;
    this.#unansweredBytes += bytes;
    try {
      return await new Promise<T>((resolve, reject) => {
        fail = reject;
        this.#unanswered.add(fail);
        // If it does not get ready it is closed, which gives the better error.
        this.#ready.then(
          () => send().then(resolve, reject),
          () => {},
        );
      });
    } finally {
      this.#unanswered.delete(fail);
      this.#unansweredBytes -= bytes;
    }
  }
}
