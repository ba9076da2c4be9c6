import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PermanentError } from '../../../build/base/errors.js';
import { decodeError, encodeError } from '../../../build/durable/values/stored-errors.js';
import { decodeValue, encodeValue } from '../../../build/durable/values/stored-values.js';

const encode = (value) => encodeValue(value, 'state', 'Account');
const copy = (value) => decodeValue(encode(value));

test('any value of the promised kinds comes back as it was', () => {
  const key = fc.string().filter((each) => each !== '__proto__');
  const kinds = {
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
  };
  const anything = fc.anything({
    ...kinds,
    key,
    withSparseArray: true,
    withNullPrototype: true,
    stringUnit: 'binary',
  });
  fc.assert(
    fc.property(anything, (value) => void expect(copy(value)).toStrictEqual(value)),
    { seed: 1, numRuns: 500 },
  );
});

test('a Buffer comes back as one, without the pool that it was cut from', () => {
  const bytes = Buffer.from('abc');
  expect(encode(bytes).length).toBeLessThan(50);
  expect(Buffer.isBuffer(copy(bytes)) && copy(bytes).equals(bytes)).toBe(true);
});

test('repeats, cycles and lone surrogates are kept', () => {
  const shared = { text: '\ud800' };
  const value = { a: shared, b: shared };
  value.self = value;
  const back = copy(value);
  expect([back.a === back.b, back.self === back, back.a.text]).toEqual([true, true, '\ud800']);
});

test('what is stored today can always be read', () => {
  expect(encode({ a: [1, 'x', null] })).toBe('{"a":[1,"x",null]}');
  const stored =
    '~[[1,2,5,6,-1],["Date","1970-01-01T00:00:00.001Z"],["Map",3,4],"k",["BigInt","2"],["Set",3],["View",7],[8,9],"Buffer","YQ=="]';
  const value = [new Date(1), new Map([['k', 2n]]), new Set(['k']), Buffer.from('a'), undefined];
  expect(decodeValue(stored)).toEqual(value);
});

class Money {}
class Tagged extends Map {}

test.each([
  [{ a: [{ run() {} }] }, 'state.a[0].run of Account cannot be stored: it is a function'],
  [{ 'a b': new Money() }, 'state["a b"] of Account cannot be stored: it is an instance of Money'],
  [
    new Map([['k', { s: Symbol() }]]),
    'state.get("k").s of Account cannot be stored: it is a symbol',
  ],
  [{ m: new Tagged() }, 'state.m of Account cannot be stored: it is an instance of Tagged'],
  [{ p: Promise.resolve() }, 'an instance of Promise'],
  [Object.create({ inherited: 1 }), 'an instance of a class'],
])('what cannot be stored is refused with its path: %#', (value, message) => {
  expect(() => encode(value)).toThrow(expect.objectContaining({ code: 'NOT_CLONEABLE' }));
  expect(() => encode(value)).toThrow(message);
});

test('the limit is 1 MiB, of text or of bytes', () => {
  for (const make of [(size) => 'x'.repeat(size), (size) => Buffer.alloc(size)]) {
    expect(copy([make(2 ** 20)])[0]).toHaveLength(2 ** 20);
    expect(() => encode([make(2 ** 20 + 100)])).toThrow(/state of Account.*the limit is 1 MiB/);
  }
});

test('an error keeps its class, its fields and its cause, as far as they can be stored', () => {
  class Declined extends PermanentError {}
  const error = Object.assign(new Declined('no', { cause: new TypeError('why') }), {
    at: new Date(1),
    retry() {},
  });
  const back = decodeError(encodeError(error), []);
  expect(back).toMatchObject({
    code: 'PERMANENT',
    message: 'no',
    at: new Date(1),
    stack: error.stack,
  });
  expect([
    back instanceof PermanentError,
    back.cause instanceof TypeError,
    'retry' in back,
  ]).toEqual([true, true, false]);
  expect(decodeError(encodeError(error), [Declined])).toBeInstanceOf(Declined);
  expect(decodeError(encodeError('text'), [])).toBe('text');
});
