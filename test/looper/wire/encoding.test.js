import { expect, test } from 'vitest';
import { DECLINED, Encoder } from '../../../build/looper/wire/encoding.js';
import { TYPED_ARRAYS } from '../../../build/looper/wire/tags.js';
import { channelPair } from '../../support/channels.js';

const mapOf = (size) => new Map(Array.from({ length: size }, (_, i) => [`key${i}`, i]));

test('maps and sets are compact only towards a reader that knows them', () => {
  for (const value of [new Map([[{ a: 1 }, new Set([1, 'b'])]]), new Set(), mapOf(5000)]) {
    expect(new Encoder(() => 2).encode(value)).not.toBe(DECLINED);
    expect(new Encoder(() => 1).encode(value)).toBe(DECLINED);
  }
});

test.each(TYPED_ARRAYS)('%o is compact, and is copied as structuredClone would', (TypedArray) => {
  const make = () => new TypedArray(Uint8Array.from({ length: 24 }, (_, i) => 7 * i).buffer);
  expect(new Encoder(() => 2).encode(make())).not.toBe(DECLINED);
  expect(new Encoder(() => 1).encode(make())).toBe(DECLINED);
  const whole = make();
  const disguised = Object.setPrototypeOf(Uint8Array.of(1, 2), TypedArray.prototype);
  for (const value of [
    [make(), 1],
    [make(), /declined/],
    [whole, whole.subarray(1)],
    [disguised],
  ]) {
    const [copy, expected] = [channelPair().copy(value), structuredClone(value)];
    expect(copy).toStrictEqual(expected);
    expect(copy[0].buffer === copy[1]?.buffer).toBe(value[0] === whole);
  }
});

test('a map does not raise the limit for the next value', () => {
  const encoder = new Encoder();
  encoder.encode(mapOf(5000));
  expect(encoder.encode('x'.repeat(5000))).toBe(DECLINED);
});

test.each([0, 3, 5000, 20_000])('a map of %i entries arrives in order', (size) => {
  const map = mapOf(size);
  expect([...channelPair().copy(map)].join()).toBe([...map].join());
});

test.each(['inside', 'after'])(
  'a collection is read once if a value %s it is declined',
  (where) => {
    const make = () => {
      let reads = 0;
      const map = new Map();
      const meddler = {
        get reads() {
          map.delete('last');
          map.set('added', 1);
          return ++reads;
        },
      };
      map.set('set', new Set([meddler, where === 'inside' ? 1n : 1])).set('last', 2);
      return { map, after: 1n };
    };
    expect(channelPair().copy(make())).toStrictEqual(structuredClone(make()));
  },
);

test('short strings keep every unit', () => {
  const texts = Array.from({ length: 15 }, (_, i) => '\uffffa\ud800é\0😀z'.repeat(2).slice(0, i));
  expect(channelPair().copy(texts)).toEqual(texts);
});

test('keys keep their order when it changes, and after a value was declined', () => {
  const { copy } = channelPair();
  const values = [
    { a: 1, b: 2, gone: { a: 1, b: 2, gone: 1n } },
    { a: 1, b: 2, c: 3, d: 4, e: 5, f: 6 },
    { f: 1, b: 2, gone: 3, a: 4, 0: 5 },
  ];
  for (const value of [...values, ...values]) {
    expect(Object.entries(copy(value))).toEqual(Object.entries(value));
  }
});
