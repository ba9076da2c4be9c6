import type { Logger } from 'pino';
import type { StreamName } from '../../../control/protocol/output-types.js';
import type { Attempt } from '../../runs/action.js';
import { Output } from '../output.js';
import type { Secrets } from '../secret-mask.js';

/** About what an entry costs in the log beyond its text. */
const ENTRY_OVERHEAD = 100;

/** Logs what happens on a handler's thread, and belongs to no one run. */
export class HandlerLog {
  readonly #log: Logger;
  readonly #most: number;
  readonly #secrets: Secrets;
  readonly #output: Output;
  #errorBytes = 0;

  constructor(log: Logger, mostBytes: number, secrets: Secrets) {
    this.#log = log;
    this.#most = mostBytes;
    this.#secrets = secrets;
    this.#output = new Output(log, mostBytes, secrets);
  }

  /** Starts the allowances afresh. */
  renew(): void {
    this.#output.renew();
    this.#errorBytes = 0;
  }

  /** For what one attempt prints. */
  outputOf({ newLog, openOutput }: Attempt): Output {
    return new Output(newLog(), this.#most, this.#secrets, openOutput);
  }

  /** Logs a last line that has no newline. */
  flush(): void {
    this.#output.end();
  }

  printed(stream: StreamName, chunk: string | Uint8Array): void {
    this.#output.write(stream, Buffer.from(chunk));
  }

  /** Errors have an allowance of their own, so that output cannot crowd them out. */
  failed(where: string, message: string, details: string): void {
    if (this.#errorBytes > this.#most) return;
    const err = new Error(this.#secrets.mask(message).slice(0, this.#most));
    err.stack = this.#secrets.mask(details).slice(0, this.#most);
    this.#log.error({ err }, '%s', `error in ${where}: ${err.message}`);
    this.#errorBytes += Buffer.byteLength(message + details) + ENTRY_OVERHEAD;
    if (this.#errorBytes > this.#most)
      this.warn(`errors cut: they are over the limit of ${this.#most} bytes (maxOutput)`);
  }

  /** @param methods Those that had delayed or repeated events. */
  dropped(count: number, methods: readonly string[]): void {
    // An older copy of loopd does not count what a close drops.
    const least = Math.max(count, methods.length);
    if (least === 0) return;
    const events = least === 1 ? '1 event' : `${least} events`;
    const which = methods.length > 0 ? ` (delayed or repeated: ${methods.join(', ')})` : '';
    this.warn(`the handler's thread has ended, and dropped ${events} that it had posted${which}`);
  }

  warn(message: string): void {
    this.#log.warn('%s', this.#secrets.mask(message));
  }
}
