// The compact encoding of common values, as 32-bit words.
//
// A value starts with a word whose low 4 bits are a tag and whose other 28 are an operand:
//   CONSTANT  index into CONSTANTS
//   INTEGER   the value
//   DOUBLE    two words follow
//   STRING    length; UTF-16 units follow, two to a word
//   BYTES     length; bytes follow, four to a word
//   BUFFER    as BYTES, for a Buffer. Only a reader of revision 1 or later knows it
//   DATE      a number follows. It is of revision 1 too
//   ARRAY     length; the elements follow
//   OBJECT    number of keys; each key and its value follow
//   MAP       twice the size; each key and its value follow, both as values. It is of revision 2
//   SET       size; the items follow. It is of revision 2 too
//   TYPED     length in bytes, times 16, plus an index into VIEW_CLASSES; bytes follow. Only
//             revision 2 writes it
//   AGAIN     an object that came earlier in the value, by its place among them. The buffer of a
//             BYTES takes the place after its view. A value that has an AGAIN starts with the word
//             HAS_REPEATS. It is of revision 3
//   WIDE      the tag has 8 bits, and the operand 24. These are of revision 3 too:
//     BIGINT  no operand; a STRING of its digits follows
//     MEMORY  as BYTES, for an ArrayBuffer
//     VIEW    index into VIEW_CLASSES; a word each for its offset and length, and its buffer follow
// A key of an OBJECT is KEY with its index among the keys sent so far, NEW_KEY (a string that takes
// the next index), or a STRING once that table is full.
//
// Invariant: whatever is encoded decodes to what `structuredClone` would give, except that a
// Buffer stays one. The encoder declines anything else (other built-in classes, shareables, holes,
// long strings and buffers, transfer marks) and the caller sends it over the port.

export const Tag = {
  CONSTANT: 0,
  INTEGER: 1,
  DOUBLE: 2,
  STRING: 3,
  BYTES: 4,
  ARRAY: 5,
  OBJECT: 6,
  KEY: 7,
  NEW_KEY: 8,
  BUFFER: 9,
  DATE: 10,
  MAP: 11,
  SET: 12,
  TYPED: 13,
  WIDE: 14,
  AGAIN: 15,
} as const;

export const WideTag = { BIGINT: 0x0e, MEMORY: 0x1e, VIEW: 0x2e } as const;

export const HAS_REPEATS = (-1 << 4) | Tag.AGAIN;

export const CONSTANTS = [undefined, null, false, true];

export const VIEW_CLASSES = [
  Float64Array,
  Float32Array,
  Int32Array,
  Uint32Array,
  Int16Array,
  Uint16Array,
  Int8Array,
  Uint8ClampedArray,
  BigInt64Array,
  BigUint64Array,
  Uint8Array,
  DataView,
] as const;
