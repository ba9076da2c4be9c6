import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.js';
import { LineSplitter } from '../../base/text/line-splitter.js';

const FOLLOW_MS = 100;
const CHUNK_BYTES = 2 ** 18;

export interface LogQuery {
  /** How many of the lines that are already there. */
  readonly last: number;
  readonly follow: boolean;
  /** Fields that a line must have. */
  readonly wanted: readonly (readonly [field: string, value: unknown])[];
  /** The time of the earliest line that is wanted. */
  readonly since?: number | undefined;
}

type LineFilter = Pick<LogQuery, 'wanted' | 'since'>;

/** One file of the log, read as it grows. */
class Tail {
  readonly inode: number;
  readonly #fd: number;
  readonly #since: number | undefined;
  readonly #needles: Buffer[];
  readonly #splitter = new LineSplitter(Infinity, (line) => this.#take(line));
  #lines: string[] = [];

  constructor(path: string, { wanted, since }: LineFilter) {
    this.#since = since;
    this.#fd = openSync(path, 'r');
    this.inode = fstatSync(this.#fd).ino;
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

  close(): void {
    closeSync(this.#fd);
  }

  #take(line: Buffer): void {
    if (!this.#needles.every((needle) => line.includes(needle))) return;
    // A full disk can leave half a line in front of the next.
    const text = line.toString();
    const start = text.lastIndexOf('{"level":');
    if (start < 0) return;
    const whole = text.slice(start);
    if (this.#since === undefined || Number(/"time":(\d+)/.exec(whole)?.[1]) >= this.#since)
      this.#lines.push(whole);
  }
}

function open(path: string, filter: LineFilter): Tail | undefined {
  try {
    return new Tail(path, filter);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/**
 * Opens the files that are newer than `known`, newest first. A rotation may be under way: it moves
 * files to higher numbers, oldest first, so counting upwards can meet one twice, or a gap, but
 * misses none. Returns nothing if a whole rotation has gone by meanwhile.
 */
function openNewer(path: string, filter: LineFilter, known?: Tail): Tail[] | undefined {
  const inodeAtPath = () => statSync(path, { throwIfNoEntry: false })?.ino;
  const before = inodeAtPath();
  const files: Tail[] = [];
  for (let number = 0, gap = 0; gap < 2; number++) {
    const file = open(number === 0 ? path : `${path}.${number}`, filter);
    gap = file ? 0 : gap + 1;
    if (!file) continue;
    const isKnown = file.inode === known?.inode;
    if (isKnown || files.some(({ inode }) => inode === file.inode)) file.close();
    else files.push(file);
    if (isKnown) break;
  }
  if (inodeAtPath() === before && (before !== undefined || !known)) return files;
  for (const file of files) file.close();
  return undefined;
}

/** @param files The newest first. If all their lines are wanted, memory holds those of one at a time. */
function* linesOf(files: readonly Tail[], last: number): Generator<string> {
  let lines: string[] = [];
  if (last === Infinity) for (const file of files.toReversed()) yield* file.read();
  else
    for (const file of files)
      if (file === files[0] || lines.length < last)
        lines = [...file.read(last - lines.length), ...lines];
  yield* lines;
}

/** The lines of a log, oldest first, across its rotations. */
export async function* readLog(
  path: string,
  { last, follow, ...filter }: LogQuery,
): AsyncGenerator<string> {
  let files: Tail[] | undefined;
  while (!files) files = openNewer(path, filter);
  let [current] = files;
  try {
    yield* linesOf(files, last);
  } finally {
    for (const file of files.slice(1)) file.close();
  }
  while (follow) {
    await sleep(FOLLOW_MS);
    for (const next of openNewer(path, filter, current)?.reverse() ?? []) {
      yield* current?.read() ?? [];
      current?.close();
      current = next;
    }
    yield* current?.read() ?? [];
  }
  current?.close();
}
