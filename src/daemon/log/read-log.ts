import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../looper/errors.js';
import { LineSplitter } from '../line-splitter.js';
import { logFiles } from './log-file.js';

const FOLLOW_MS = 100;
const CHUNK_BYTES = 2 ** 18;

export interface LogQuery {
  /** How many of the lines that are already there. */
  readonly last: number;
  readonly follow: boolean;
  /** Fields that a line must have. */
  readonly wanted: readonly (readonly [field: string, value: unknown])[];
}

/** One file of the log, read as it grows. */
class Tail {
  readonly #fd: number;
  readonly #needles: Buffer[];
  readonly #splitter = new LineSplitter(Infinity, (line) => this.#take(line));
  #lines: string[] = [];

  constructor(path: string, wanted: LogQuery['wanted']) {
    this.#fd = openSync(path, 'r');
    // Quotes inside a value are escaped, so only a real field can match.
    this.#needles = wanted.map(([field, value]) =>
      Buffer.from(`"${field}":${JSON.stringify(value)}`),
    );
  }

  /** The last `most` of the whole lines that have come since the last call. */
  read(most = Infinity): string[] {
    for (;;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(this.#fd, chunk);
      this.#splitter.push(chunk.subarray(0, length));
      this.#lines = this.#lines.slice(Math.max(this.#lines.length - most, 0));
      if (length === 0) return this.#lines.splice(0);
    }
  }

  isAt(path: string): boolean {
    return statSync(path, { throwIfNoEntry: false })?.ino === fstatSync(this.#fd).ino;
  }

  close(): void {
    closeSync(this.#fd);
  }

  #take(line: Buffer): void {
    if (!this.#needles.every((needle) => line.includes(needle))) return;
    // A full disk can leave half a line in front of the next.
    const text = line.toString();
    const start = text.lastIndexOf('{"level":');
    if (start >= 0) this.#lines.push(text.slice(start));
  }
}

function open(path: string, wanted: LogQuery['wanted']): Tail | undefined {
  try {
    return new Tail(path, wanted);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** The lines of a log, oldest first, across its rotations. */
export async function* readLog(
  path: string,
  { last, follow, wanted }: LogQuery,
): AsyncGenerator<string> {
  let current = open(path, wanted);
  let lines = current?.read(last) ?? [];
  for (const file of logFiles(path)
    .filter((each) => each !== path)
    .reverse()) {
    const older = lines.length < last ? open(file, wanted) : undefined;
    lines = [...(older?.read(last - lines.length) ?? []), ...lines];
    older?.close();
  }
  yield* lines;
  while (follow) {
    await sleep(FOLLOW_MS);
    // Several rotations may have passed. Whatever is newer than our file is opened before any is
    // read.
    const files = current?.isAt(path) ? [] : logFiles(path);
    const newer = files
      .slice(files.findIndex((file) => current?.isAt(file)) + 1)
      .flatMap((file) => open(file, wanted) ?? []);
    for (const next of newer) {
      yield* current?.read() ?? [];
      current?.close();
      current = next;
    }
    yield* current?.read() ?? [];
  }
  current?.close();
}
