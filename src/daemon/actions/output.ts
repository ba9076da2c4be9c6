import type { Logger } from 'pino';
import { findCause } from '../../base/text/failure-cause.js';
import { LineSplitter } from '../../base/text/line-splitter.js';
import { startOfCharacter } from '../../base/text/utf8.js';
import type { StreamName } from '../../control/protocol/output-types.js';
import type { OutputSink } from '../output/attempt-output.js';
import type { Values } from '../settings/kind.js';
import { LastBytes } from './last-bytes.js';
import { type MaskedStream, Secrets } from './secret-mask.js';

const LONGEST_LINE = 2 ** 18;
const TAIL_BYTES = 2048;
/** Enough for the 1,024 frames that Java prints below an error. */
const SEARCHED_BYTES = 128 * 1024;
/** About what a line costs in the log beyond its text, so that empty lines are not free. */
const LINE_OVERHEAD = 100;

/** Masks what a run prints, logs its lines up to a limit, and hands its bytes on to be kept. */
export class Output {
  readonly #log: Logger;
  readonly #most: number;
  readonly #lines = { stdout: this.#splitter('stdout'), stderr: this.#splitter('stderr') };
  readonly #masks: Record<StreamName, MaskedStream>;
  readonly #openSink: ((most: number) => OutputSink) | undefined;
  #sink: OutputSink | undefined;
  #logged = 0;
  #total = 0;
  readonly #latest = new LastBytes(SEARCHED_BYTES);
  readonly #latestErrors = new LastBytes(SEARCHED_BYTES);

  constructor(
    log: Logger,
    mostBytes: number,
    secrets = new Secrets(),
    openSink?: (most: number) => OutputSink,
  ) {
    this.#log = log;
    this.#openSink = openSink;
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
    this.#sink?.end();
    const { bytes } = this.#latest;
    const tail = bytes.subarray(startOfCharacter(bytes, Math.max(bytes.length - TAIL_BYTES, 0), 1));
    const cut = this.#total - tail.length;
    return cut > 0 ? `[cut: ${cut} earlier bytes]\n${tail}` : `${tail}`;
  }

  /** How many bytes there have been, if any. */
  get printed(): number | undefined {
    return this.#total || undefined;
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
    if (chunk.length === 0) return;
    this.#sink ??= this.#openSink?.(this.#most);
    this.#sink?.write(stream, chunk);
    this.#total += chunk.length;
    this.#latest.add(chunk);
    if (stream === 'stderr') this.#latestErrors.add(chunk);
    if (this.#logged <= this.#most) this.#lines[stream].push(chunk);
  }

  #splitter(stream: StreamName): LineSplitter {
    /** The first bytes of a character that a very long line was cut in. */
    let carried: Buffer = Buffer.alloc(0);
    return new LineSplitter(LONGEST_LINE, (part, isWhole) => {
      const bytes = carried.length > 0 ? Buffer.concat([carried, part]) : part;
      const end = isWhole ? bytes.length : startOfCharacter(bytes, bytes.length - 1, -1);
      carried = bytes.subarray(end);
      this.#logLine(stream, bytes.subarray(0, end));
    });
  }

  #logLine(stream: StreamName, line: Buffer): void {
    if (this.#logged > this.#most) return;
    const room = this.#most - this.#logged - LINE_OVERHEAD;
    this.#logged += line.length + LINE_OVERHEAD;
    const fits = line.length <= room;
    // A line that is too long for all that is left may be the only one.
    const shown = fits
      ? line
      : line.subarray(0, room > LINE_OVERHEAD ? startOfCharacter(line, room, -1) : 0);
    if (fits || shown.length > 0) this.#log.info({ stream }, '%s', `${shown}`.replace(/\r$/, ''));
    if (!fits)
      this.#log.warn(`output cut: it is over the limit of ${this.#most} bytes (maxOutput)`);
  }
}

/** The key that every action with output shares. */
export function maxOutputKey({ size }: Values) {
  return size
    .default(2 ** 20)
    .describe("How much of a run's output is kept, and is logged. Default: 1MB.");
}
