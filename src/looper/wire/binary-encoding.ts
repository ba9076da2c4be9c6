// Writes buffers and their views in the compact encoding. Each function returns where the value
// ends, or DECLINED. Its object is the last that has been seen.

import { types } from 'node:util';
import { DECLINED, endOfPiece, scratch, seen } from './scratch.js';
import { Tag, VIEW_CLASSES, WideTag } from './tags.js';
import { markOf } from './transfer.js';

const MOST_BYTES = 2 ** 17;
const VIEW_KINDS = new Map<object | null, number>(
  VIEW_CLASSES.map(({ prototype }, kind) => [prototype, kind]),
);

export function encodeBuffer(buffer: object, at: number): number {
  if (!types.isUint8Array(buffer) || !isOrdinary(buffer.buffer)) return DECLINED;
  return encodeBytes((buffer.length << 4) | Tag.BUFFER, buffer, at);
}

/** Whether this is all that there is to copy of its memory, and the first view of it. */
export function isWholeBytes(array: object): array is Uint8Array {
  if (!types.isUint8Array(array)) return false;
  const { buffer } = array;
  return isOrdinary(buffer) && buffer.byteLength === array.length && !seen.has(buffer);
}

export function encodeWholeBytes(array: Uint8Array, at: number): number {
  seen.meet(array.buffer);
  return encodeBytes((array.length << 4) | Tag.BYTES, array, at);
}

export function encodeMemory(memory: object, at: number): number {
  if (!types.isArrayBuffer(memory) || !isOrdinary(memory)) return DECLINED;
  return encodeBytes((memory.byteLength << 8) | WideTag.MEMORY, new Uint8Array(memory), at);
}

/** Writes all but the view's memory, which must follow. */
export function beginView(view: ArrayBufferView, prototype: object | null, at: number): number {
  const kind = VIEW_KINDS.get(prototype);
  if (kind === undefined || !isOrdinary(view.buffer)) return DECLINED;
  // The tag tells what it really is, if it was given another's prototype.
  if ((view as Uint8Array)[Symbol.toStringTag] !== VIEW_CLASSES[kind]?.name) return DECLINED;
  const { words } = scratch;
  words[at] = (kind << 8) | WideTag.VIEW;
  words[at + 1] = view.byteOffset;
  words[at + 2] = view instanceof DataView ? view.byteLength : (view as Uint8Array).length;
  return at + 3;
}

/** An empty one may be detached, which is an error. */
function isOrdinary(memory: ArrayBufferLike): boolean {
  if (!(memory instanceof ArrayBuffer)) return false;
  return memory.byteLength > 0 && !memory.resizable && !markOf(memory);
}

function encodeBytes(first: number, bytes: Uint8Array, at: number): number {
  const end = endOfPiece(at, bytes.length, MOST_BYTES);
  if (end === DECLINED) return DECLINED;
  scratch.words[at] = first;
  scratch.bytes.set(bytes, 4 * (at + 1));
  return end;
}
