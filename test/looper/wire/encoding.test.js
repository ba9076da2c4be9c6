import { deepStrictEqual } from 'node:assert';
import { expect, test } from 'vitest';
import { Encoder } from '../../../build/looper/wire/encoding.js';
import { DECLINED } from '../../../build/looper/wire/scratch.js';
import { SpareCopies } from '../../../build/looper/wire/spare-copies.js';
import { VIEW_CLASSES } from '../../../build/looper/wire/tags.js';
import { channelPair, KIND, readAll } from '../../support/channels.js';

const mapOf = (size) => new Map(Array.from({ length: size }, (_, i) => [`key${i}`, i]));

test('maps and sets are compact only towards a reader that knows them', () => {
  for (const value of [new Map([[{ a: 1 }, new Set([1, 'b'])]]), new Set(), mapOf(5000)]) {
    expect(new Encoder(() => 2).encode(value)).not.toBe(DECLINED);
    expect(new Encoder(() => 1).encode(value)).toBe(DECLINED);
  }
});

test.each(VIEW_CLASSES)('%o is compact, and is copied as structuredClone would', (View) => {
  const memory = () => Uint8Array.from({ length: 24 }, (_, i) => 7 * i).buffer;
  const whole = new View(memory());
  const part = new View(whole.buffer, 8, 1);
  for (const value of [whole, part]) expect(new Encoder().encode(value)).not.toBe(DECLINED);
  const disguised = Object.setPrototypeOf(
    View === Uint8Array ? Int8Array.of(1, 2) : Uint8Array.of(1, 2),
    (View === DataView ? Float32Array : View).prototype,
  );
  for (const value of [[whole, 1], [part, /declined/], [whole, part], [part, whole], [disguised]]) {
    const [copy, expected] = [channelPair().copy(value), structuredClone(value)];
    deepStrictEqual(copy, expected);
    expect(copy[0].byteOffset).toBe(value[0].byteOffset);
    expect(copy[0].buffer === copy[1]?.buffer).toBe(value[0].buffer === value[1]?.buffer);
  }
});

class Point {
  x = 1;
}
const rows = (count) => Array.from({ length: count }, (_, id) => ({ id, name: `row ${id}` }));
const twice = (object) => [object, object];

test.each([
  ['a bigint', 1n],
  ['a repeated object', twice({})],
  ['an ArrayBuffer', new ArrayBuffer(1)],
  ['a view', new Float64Array(1)],
  ['a value that no ring holds', rows(40_000)],
])('%s is compact only towards a reader of revision 3', (_name, value) => {
  expect(new Encoder(() => 2).encode(value)).toBe(DECLINED);
  const encoder = new Encoder(() => 3);
  const length = encoder.encode(value);
  encoder.takeLarge(length);
  expect(length).toBeGreaterThan(0);
});

test('instances and long lists are compact, but a long string is only behind much else', () => {
  const text = 'x'.repeat(5000);
  for (const value of [new Point(), rows(5000), { rows: rows(100), text }])
    expect(new Encoder().encode(value)).not.toBe(DECLINED);
  for (const value of [text, { text, rows: rows(100) }])
    expect(new Encoder().encode(value)).toBe(DECLINED);
});

test('a value that no ring holds arrives in its place, with its repeats, and has a spare copy', () => {
  const { near, far } = channelPair();
  const spares = new SpareCopies();
  const make = () => {
    const list = rows(40_000);
    const large = { list, last: list.at(-1), bytes: Buffer.alloc(200_000, 'ab') };
    return [{ id: 1, early: 1 }, large, { name: 2, late: 2, last: 2 }, { ...large, odd: /./ }, 3];
  };
  const sent = make();
  for (const value of sent) near.sendKeeping(KIND, 0, 0, [value], undefined, spares);
  sent[1].last.id = sent[1].bytes[0] = 0;
  for (const copies of [readAll(far), sent.map((_, i) => spares.read(i)[0])]) {
    deepStrictEqual(copies, make());
    for (const { list, last } of [copies[1], copies[3]]) expect(last === list.at(-1)).toBe(true);
  }
});

test('bytes arrive whole, wherever in the ring they lie', () => {
  const { copy } = channelPair();
  for (const length of [1, 127, 255, 256, 257, 16_384, 16_385, 40_001, 131_072, 131_073]) {
    const bytes = Buffer.from(Array.from({ length }, (_, i) => i % 251));
    for (const value of [[bytes], [1, bytes], [bytes], [1, 2, bytes]])
      expect(copy(value).at(-1).equals(bytes)).toBe(true);
  }
});

test('after many declined values the encoder skips some, and then tries again', () => {
  const encoder = new Encoder();
  for (let i = 0; i < 1000; i++) encoder.encode(/./);
  const declined = Array.from({ length: 100 }, () => encoder.encode({}) === DECLINED);
  expect(declined[0]).toBe(true);
  expect(declined.lastIndexOf(true)).toBeLessThan(64);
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
      map.set('set', new Set([meddler, where === 'inside' ? /./ : 1])).set('last', 2);
      return { map, after: /./ };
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
    { a: 1, b: 2, gone: { a: 1, b: 2, gone: /./ } },
    { a: 1, b: 2, c: 3, d: 4, e: 5, f: 6 },
    { f: 1, b: 2, gone: 3, a: 4, 0: 5 },
  ];
  for (const value of [...values, ...values]) {
    expect(Object.entries(copy(value))).toEqual(Object.entries(value));
  }
});
