import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { CloneError } from '../../../build/base/errors.js';
import { BULK, Channel, createChannel } from '../../../build/looper/wire/channel.js';
import { defineShareable } from '../../../build/looper/wire/cloned-message.js';
import { Counter } from '../../../build/looper/wire/counters.js';
import { Encoder } from '../../../build/looper/wire/encoding.js';
import {
  createRing,
  frameHeader,
  RingReader,
  RingWriter,
} from '../../../build/looper/wire/ring.js';
import { DECLINED } from '../../../build/looper/wire/scratch.js';
import { channelPair } from '../../support/channels.js';

function pipe(ringWords) {
  const [near, far] = createChannel(ringWords).map((end) => new Channel(end));
  onTestFinished(() => near.close());
  return {
    send: (value) => near.send(BULK, 0, 0, [value]),
    receive(limit = Infinity) {
      const values = [];
      const onFrame = (_kind, _a, _b, [value]) => values.push(value);
      const onBulk = (_a, lists, count) =>
        values.push(...lists.slice(0, count).map(([value]) => value));
      far.receive({ onFrame, onBulk }, limit);
      return values;
    },
  };
}

const units = fc.string({
  unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)),
  maxLength: 40,
});
const key = fc.oneof(fc.constantFrom('a', 'b', '0', '__proto__', 'constructor', ''), units);
const common = fc.anything({
  key,
  maxDepth: 3,
  values: [
    fc.constantFrom(undefined, null, true, false),
    fc.integer(),
    fc.double(),
    units,
    fc.uint8Array(),
  ],
});
const exotic = fc.anything({
  key,
  maxDepth: 2,
  withBigInt: true,
  withBoxedValues: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});
const long = fc.integer({ min: 4000, max: 4200 }).map((length) => 'é'.repeat(length));
const values = fc.oneof(
  { weight: 8, arbitrary: common },
  exotic,
  long,
  fc.date({ noInvalidDate: true }),
);

test('values arrive in order as structuredClone copies them, however small the ring', () => {
  const bursts = fc.array(fc.tuple(fc.array(values, { maxLength: 8 }), fc.nat(8)), {
    maxLength: 12,
  });
  const property = fc.property(fc.constantFrom(16, 64, 1024), bursts, (ringWords, script) => {
    const { send, receive } = pipe(ringWords);
    const received = [];
    for (const [burst, toRead] of script) {
      burst.forEach(send);
      received.push(...receive(toRead));
    }
    received.push(...receive());
    const expected = script.flatMap(([burst]) => burst.map((value) => structuredClone(value)));
    deepStrictEqual(received, expected);
    expect(received).toHaveLength(expected.length);
  });
  fc.assert(property, { seed: 2026, numRuns: 300 });
});

test('a ring wraps around while there is room, and moves on to another when it is full', () => {
  const rings = [];
  const first = createRing(32);
  const writer = new RingWriter(first, (ring) => rings.push(ring));
  const reader = new RingReader(first, () => rings.shift());
  const write = (number) => {
    const length = 2 + (number % 7);
    const at = writer.reserve(length);
    writer.words.fill(number, at, at + length)[at] = frameHeader(1, length);
    writer.commit(length);
  };
  const read = () => {
    const numbers = [];
    reader.refresh();
    for (let at = reader.next(); at >= 0; at = reader.next()) numbers.push(reader.words[at + 1]);
    reader.release();
    return numbers;
  };
  for (let i = 0; i < 1000; i++) {
    write(i);
    expect(read()).toEqual([i]);
  }
  expect(writer.words.buffer).toBe(first);
  const burst = Array.from({ length: 1000 }, (_, i) => i);
  burst.forEach(write);
  expect(rings.length).toBeGreaterThan(1);
  expect(read()).toEqual(burst);
});

test('common values take the compact path', () => {
  const encoder = new Encoder();
  for (const value of [1, -0, 0.5, 'text', null, { a: [1, { b: true }] }, Buffer.from('bytes')]) {
    expect(encoder.encode(value)).not.toBe(DECLINED);
  }
});

test('shared references, cycles, holes and extra fields survive', () => {
  const { send, receive } = pipe();
  const shared = { n: 1 };
  const cycle = { shared, again: shared };
  cycle.self = cycle;
  const bytes = new Uint8Array(4);
  const holed = Object.assign(new Array(2), { 0: 1, extra: true });
  for (const value of [cycle, [bytes, bytes.subarray(1)], holed, { shared }]) send(value);
  const [copy, views, list, last] = receive();
  expect([copy.self === copy, copy.shared === copy.again]).toEqual([true, true]);
  expect(views[0].buffer).toBe(views[1].buffer);
  expect(Object.entries(list)).toEqual([
    ['0', 1],
    ['extra', true],
  ]);
  expect(last).toEqual({ shared: { n: 1 } });
});

test('a reader shows its sender while it is unpacking', () => {
  const { near, copy } = channelPair();
  const unpacking = () => near.theirCounters[Counter.UNPACKING];
  class Witness {}
  const matches = (value) => value instanceof Witness;
  defineShareable({ kind: 'Witness', matches, describe() {}, revive: () => [unpacking()] });
  expect([copy(new Witness()), unpacking()]).toEqual([[1], 0]);
});

test('more keys than the table holds', () => {
  const { send, receive } = pipe();
  const sent = Array.from({ length: 5000 }, (_, i) => ({ [`key${i % 2500}`]: i }));
  sent.forEach(send);
  expect(receive()).toEqual(sent);
});

test('a getter that sends does not corrupt the value being sent', () => {
  const { send, receive } = pipe();
  send({
    before: 'x',
    get during() {
      send({ nested: 'y' });
      return 1;
    },
  });
  expect(receive()).toEqual([{ nested: 'y' }, { before: 'x', during: 1 }]);
});

test.each([
  ['function', { fresh: () => {} }],
  ['symbol', [Symbol('s')]],
  ['proxy', { fresh: new Proxy({}, {}) }],
  ['promise', { fresh: Promise.resolve() }],
  ['weak map beside an error', { fresh: new WeakMap(), error: new Error('x') }],
])('a %s is refused, and the channel carries on', (_name, value) => {
  const { send, receive } = pipe();
  expect(() => send(value)).toThrow(CloneError);
  send({ fresh: 1 });
  expect(receive()).toEqual([{ fresh: 1 }]);
});

test.runIf(process.arch === 'x64')(
  'a reader finds a frame that came without a wake-up',
  async () => {
    const ring = createRing(32);
    const [reader, writer] = [new RingReader(ring), new RingWriter(ring)];
    const sleeping = 32;
    const woken = reader.sleep();
    writer.words[sleeping] = 0; // As the writer sees it, if its look overtakes its frame.
    writer.words[writer.reserve(1)] = frameHeader(1, 1);
    writer.commit(1);
    await woken;
    expect(reader.hasMore).toBe(true);
  },
);
