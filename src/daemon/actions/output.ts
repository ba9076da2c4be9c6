import type { Logger } from 'pino';
import { findCause } from '../../base/text/failure-cause.js';
import { LineSplitter } from '../../base/text/line-splitter.js';
import type { OutputListener, StreamName } from '../../engine/runs/followed-output.js';
import type { Values } from '../settings/kind.js';
import { LastBytes } from './last-bytes.js';
import { type MaskedStream, Secrets } from './secret-mask.js';

const LONGEST_LINE = 8192;
const TAIL_BYTES = 2048;
/** Enough for the 1,024 frames that Java prints below an error. */
const SEARCHED_BYTES = 128 * 1024;
/** About what a line costs in the log beyond its text, so that empty lines are not free. */
const LINE_OVERHEAD = 100;

/** Logs what a run prints, up to a limit, and keeps the end of it. */
export class Output {
  readonly #log: Logger;
  readonly #most: number;
  readonly #lines = { stdout: this.#splitter('stdout'), stderr: this.#splitter('stderr') };
  readonly #masks: Record<StreamName, MaskedStream>;
  readonly #listener: OutputListener | undefined;
  #logged = 0;
  #total = 0;
  readonly #latest = new LastBytes(SEARCHED_BYTES);
  readonly #latestErrors = new LastBytes(SEARCHED_BYTES);

  constructor(log: Logger, mostBytes: number, secrets = new Secrets(), listener?: OutputListener) {
    this.#log = log;
    this.#listener = listener;
    this.#most = mostBytes;
    this.#masks = { stdout: secrets.stream(), stderr: secrets.stream() };
  }

  write(stream: StreamName, chunk: Buffer): void {
    // First, since cutting the output into lines and a tail could cut a secret in two.
    this.#keep(stream, this.#masks[stream].push(chunk));
  }

  /** Returns the end of the output, if there was any. */
  end(): string | undefined {
    for (const stream of ['stdout', 'stderr'] as const) {
      this.#keep(stream, this.#masks[stream].end());
      this.#lines[stream].end();
    }
    if (this.#total === 0) return undefined;
    const tail = this.#latest.bytes.subarray(-TAIL_BYTES);
    const cut = this.#total - tail.length;
    return cut > 0 ? `[cut: ${cut} earlier bytes]\n${tail}` : `${tail}`;
  }

  /** The line that says what went wrong. Call it after `end`. */
  cause(): string | undefined {
    return findCause(`${this.#latest.bytes}`, `${this.#latestErrors.bytes}`);
  }

  /** Logs what is left, and starts the allowance afresh. */
  renew(): void {
    this.end();
    this.#logged = 0;
  }

  #keep(stream: StreamName, chunk: Buffer): void {
    if (chunk.length > 0) this.#listener?.(stream, chunk, this.#most);
    this.#total += chunk.length;
    this.#latest.add(chunk);
    if (stream === 'stderr') this.#latestErrors.add(chunk);
    if (this.#logged <= this.#most) this.#lines[stream].push(chunk);
  }

  #splitter(stream: StreamName): LineSplitter {
    return new LineSplitter(LONGEST_LINE, (line) => {
      if (this.#logged > this.#most) return;
      this.#logged += line.length + LINE_OVERHEAD;
      if (this.#logged <= this.#most)
        this.#log.info({ stream }, '%s', line.toString().replace(/\r$/, ''));
      else this.#log.warn(`output cut: it is over the limit of ${this.#most} bytes (maxOutput)`);
    });
  }
}

/** The key that every action with output shares. */
export function maxOutputKey({ size }: Values) {
  return size.default(2 ** 20).describe("How much of a run's output is logged. Default: 1MB.");
}
