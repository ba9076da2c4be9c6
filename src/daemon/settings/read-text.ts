import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, messageOf } from '../../base/errors.js';
import { explainDenial } from '../../base/files/denied-access.js';
import { ConfigError } from './problems.js';

const MAX_BYTES = 2 ** 20;

export interface ReadOptions {
  /** A descriptor to read in place of the file. */
  readonly source?: string | number;
  /** Makes U+FFFD of a byte that is not UTF-8, rather than refuse the file. */
  readonly lenient?: boolean;
}

/** Reads a text file however it was saved: UTF-8, 16 or 32, with any line endings. */
export function readText(file: string, { source = file, lenient }: ReadOptions = {}): string {
  const refuse = (message: string, line?: number) => new ConfigError([{ file, line, message }]);
  let bytes: Buffer;
  try {
    bytes = readStart(source, MAX_BYTES + 1);
  } catch (error) {
    if (codeOf(error) === 'EACCES') throw refuse(explainDenial(file));
    const known = { ENOENT: 'There is no such file', EISDIR: 'This is a folder, not a file' };
    throw refuse(known[codeOf(error) as 'ENOENT'] ?? messageOf(error));
  }
  if (bytes.length > MAX_BYTES) throw refuse('The file is larger than the limit of 1 MiB');
  const text = decodeWide(bytes);
  if (text === undefined && !lenient && !isUtf8(bytes)) {
    const lines = bytes.toString('latin1').split(/\r\n?|\n/);
    const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
    throw refuse(
      'This line is not UTF-8, and its code page cannot be told. Save the file as UTF-8',
      line,
    );
  }
  const clean = (text ?? bytes.toString()).replace(/^\uFEFF+/, '').replace(/\r*\n|\r/g, '\n');
  const nul = clean.indexOf('\0');
  if (nul >= 0)
    throw refuse(
      'This line holds a NUL byte. Is it a text file?',
      clean.slice(0, nul).split('\n').length,
    );
  return clean.endsWith('\x1a') ? clean.slice(0, -1) : clean; // DOS ends a file with Ctrl-Z.
}

/** Bounded, and works on a pipe. */
function readStart(source: string | number, most: number): Buffer {
  const fd = typeof source === 'number' ? source : openSync(source, 'r');
  try {
    const buffer = Buffer.allocUnsafeSlow(most);
    let length = 0;
    for (let got = 1; got > 0 && length < most; length += got) {
      got = readSync(fd, buffer, length, most - length, null);
    }
    return buffer.subarray(0, length);
  } finally {
    if (fd !== source) closeSync(fd);
  }
}

/** Knows UTF-16 and UTF-32 by their mark, or by the zero bytes around a first ASCII character. */
function decodeWide(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  const little32 = /^(fffe|..00)0000/.test(start);
  if ((little32 || start.startsWith('0000')) && bytes.length % 4 === 0) {
    const copy = new Uint8Array(little32 ? bytes : Buffer.from(bytes).swap32());
    const points = Array.from(new Uint32Array(copy.buffer), (point) => Math.min(point, 0x10ffff));
    return points.map((point) => String.fromCodePoint(point)).join('');
  }
  if (bytes.length % 2 !== 0) return undefined;
  if (/^(fffe|..00)/.test(start)) return bytes.toString('utf16le');
  return /^(feff|00)/.test(start) ? Buffer.from(bytes).swap16().toString('utf16le') : undefined;
}
