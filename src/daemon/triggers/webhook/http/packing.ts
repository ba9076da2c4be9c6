// The compression that a request's Content-Encoding names.

import type { IncomingHttpHeaders } from 'node:http';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate, inflateRaw } from 'node:zlib';
import { type Answer, refusal } from './answer.js';

/** Rejects with the code ERR_BUFFER_TOO_LARGE as soon as the result passes the limit. */
export type Unpack = (packed: Buffer, limit: { maxOutputLength: number }) => Promise<Buffer>;

/** The standard asks for zlib's header before deflated data, and some senders leave it out. */
const hasZlibHeader = (packed: Buffer) =>
  packed.length > 1 && (packed.readUInt8() & 0x0f) === 8 && packed.readUInt16BE() % 31 === 0;

const UNPACKERS = new Map<string, Unpack>([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['br', promisify(brotliDecompress)],
  [
    'deflate',
    (packed, limit) => promisify(hasZlibHeader(packed) ? inflate : inflateRaw)(packed, limit),
  ],
]);

/** Some senders put their character set in this header. */
const NO_PACKING = /^(|identity|none|binary|[78]bit|utf-?8|(us-)?ascii|iso-8859-\d+)$/;

const UNKNOWN_PACKING: Answer = {
  ...refusal(415, 'its Content-Encoding is not one of gzip, deflate and br'),
  headers: { 'accept-encoding': 'gzip, deflate, br' },
};

/** Nothing if the body is not packed, and a refusal if it cannot be unpacked. */
export function unpackerFor(headers: IncomingHttpHeaders): Unpack | Answer | undefined {
  const names = (headers['content-encoding'] ?? '').toLowerCase().split(',');
  const [name, ...more] = names.map((each) => each.trim()).filter((each) => !NO_PACKING.test(each));
  if (name === undefined) return undefined;
  return (more.length === 0 && UNPACKERS.get(name)) || UNKNOWN_PACKING;
}
