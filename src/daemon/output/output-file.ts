// The file with the output of one run's attempts. docs/internals/state-format.md gives its layout.

import {
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  writeSync,
} from 'node:fs';
import { codeOf } from '../../base/errors.js';
import { PAGE, type Piece } from './pieces.js';

const VERSION = Buffer.from('loopd output 1\n');
const HEAD_BYTES = 15;

/** That of the first piece in a file. */
export const FIRST_PLACE = VERSION.length;

/** A piece's head, and where that is in the file. */
interface Entry extends Omit<Piece, 'bytes'> {
  readonly attempt: number;
  readonly length: number;
  readonly position: number;
}

/** Where the last read ended, so that reading a file page by page takes linear time. */
let bookmark: (Entry & { readonly path: string }) | undefined;

export function encoded(attempt: number, pieces: readonly Piece[]): Buffer {
  return Buffer.concat(
    pieces.flatMap(({ offset, stream, bytes }) => {
      const head = Buffer.allocUnsafe(HEAD_BYTES);
      head.writeUInt32BE(attempt, 0);
      head.writeUInt8(stream === 'stdout' ? 1 : 2, 4);
      head.writeUIntBE(offset, 5, 6);
      head.writeUInt32BE(bytes.length, 11);
      return [head, bytes];
    }),
  );
}

/** Where an attempt's pieces are to go, which is after the whole pieces of those before it. */
export function placeFor(path: string, attempt: number): number {
  let end = FIRST_PLACE;
  for (const entry of entriesOf(path, FIRST_PLACE, Infinity)) {
    if (entry.attempt >= attempt) break;
    end = entry.position + HEAD_BYTES + entry.length;
  }
  return end;
}

/** The file then ends with these bytes. It is not flushed, so a power cut can cost its last pieces. */
export function writeAt(path: string, position: number, bytes: Buffer): void {
  const isFirst = position === FIRST_PLACE;
  const [at, all] = isFirst ? [0, Buffer.concat([VERSION, bytes])] : [position, bytes];
  const fd = openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
  try {
    for (let done = 0; done < all.length; )
      done += writeSync(fd, all, done, all.length - done, at + done);
    ftruncateSync(fd, at + all.length);
  } catch (error) {
    ftruncateSync(fd, at);
    throw error;
  } finally {
    closeSync(fd);
  }
}

/** @param end The position after which the file may yet be written again. */
export function readPage(path: string, attempt: number, from: number, end = Infinity): Piece[] {
  const known =
    bookmark?.path === path && bookmark.attempt === attempt && bookmark.offset <= from
      ? bookmark
      : undefined;
  const pieces: Piece[] = [];
  let room = PAGE.bytes;
  for (const { read, ...entry } of entriesOf(path, known?.position ?? FIRST_PLACE, end)) {
    if (entry.attempt > attempt || room === 0 || pieces.length === PAGE.pieces) break;
    if (entry.attempt < attempt) continue;
    bookmark = { ...entry, path };
    const skipped = Math.max(from - entry.offset, 0);
    if (skipped >= entry.length) continue;
    const bytes = read(
      entry.position + HEAD_BYTES + skipped,
      Math.min(entry.length - skipped, room),
    );
    pieces.push({ offset: entry.offset + skipped, stream: entry.stream, bytes });
    room -= bytes.length;
  }
  return pieces;
}

/** A file that is missing or of another version has none, and one that is damaged ends there. */
function* entriesOf(path: string, first: number, end: number) {
  let fd: number;
  try {
    fd = openSync(path, 'r');
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return;
    throw error;
  }
  const read = (position: number, length: number) => {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, readSync(fd, bytes, 0, length, position));
  };
  try {
    const size = read(0, VERSION.length).equals(VERSION) ? Math.min(fstatSync(fd).size, end) : 0;
    for (let position = first; position + HEAD_BYTES <= size; ) {
      const head = read(position, HEAD_BYTES);
      const stream = ([undefined, 'stdout', 'stderr'] as const)[head.readUInt8(4)];
      const length = head.readUInt32BE(11);
      if (!stream || position + HEAD_BYTES + length > size) return;
      yield {
        attempt: head.readUInt32BE(0),
        stream,
        offset: head.readUIntBE(5, 6),
        length,
        position,
        read,
      };
      position += HEAD_BYTES + length;
    }
  } finally {
    closeSync(fd);
  }
}
