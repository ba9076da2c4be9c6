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
//   TYPED     length in bytes, times 16, plus an index into TYPED_ARRAYS; bytes follow. Revision 2
// A key of an OBJECT is KEY with its index among the keys sent so far, NEW_KEY (a string that takes
// the next index), or a STRING once that table is full.
//
// Invariant: whatever is encoded decodes to what `structuredClone` would give, except that a
// Buffer stays one. The encoder declines anything else (other classes, repeated references, holes,
// large values, transfer marks) and the caller sends it over the port.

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
} as const;

export const CONSTANTS = [undefined, null, false, true];

export const TYPED_ARRAYS = [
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
] as const;
