import { MessageChannel } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { CloneError, OncePerLife, transfer } from '../../../build/index.js';
import { snapshot } from '../../../build/looper/wire/snapshot.js';
import { SpareCopies } from '../../../build/looper/wire/spare-copies.js';
import { channelPair, KIND, readAll } from '../../support/channels.js';

function keeping() {
  const { near, far } = channelPair();
  const spares = new SpareCopies();
  const send = (value, list) => near.sendKeeping(KIND, 0, 0, value, list, spares);
  return { near, far, spares, send };
}

const mutable = () => ({
  date: new Date(1),
  floats: Float64Array.of(1),
  bytes: Buffer.from('a'),
  whole: Buffer.alloc(1, 'b'),
  map: new Map([[1, { n: 1 }]]),
  error: Object.assign(new RangeError('x'), { detail: { n: 1 } }),
});

function change({ date, floats, bytes, whole, map, error }) {
  date.setTime(2);
  floats[0] = bytes[0] = whole[0] = map.get(1).n = error.detail.n = 2;
}

test('later changes do not reach a snapshot', () => {
  const value = mutable();
  const copy = snapshot(value);
  change(value);
  expect(copy).toStrictEqual(mutable());
});

test('a snapshot keeps by reference what is shared or cannot be copied', () => {
  const memory = new SharedArrayBuffer(4);
  const { port1 } = new MessageChannel();
  const kept = [new OncePerLife(), memory, Buffer.from(memory), port1, new ReadableStream()];
  const bytes = Uint8Array.of(1);
  const copy = snapshot([...kept, bytes]);
  expect([...kept, bytes].map((item, i) => item === copy[i])).toEqual([
    ...kept.map(() => true),
    false,
  ]);
});

test('a snapshot has no marks, and leaves those of its original', () => {
  const { copy } = channelPair();
  const bytes = Uint8Array.of(1);
  const value = transfer({ bytes }, [bytes.buffer]);
  const spare = snapshot(value);
  copy(spare);
  expect([bytes.length, spare.bytes.length]).toEqual([1, 1]);
  copy(value);
  expect([bytes.length, spare.bytes.length]).toEqual([0, 1]);
});

test('spare copies are read in any order, after changes and after the channel has closed', () => {
  const { near, spares, send } = keeping();
  const make = () => [
    ...[1, 'text', undefined, null, 5n, /a/, mutable()],
    ...Array.from({ length: 300 }, (_, i) => [{ [`key${i % 7}`]: i }, Buffer.from(`${i}`)]),
  ];
  const values = make();
  for (const value of values) send(value);
  change(values[6]);
  values[7][0].key0 = 'changed';
  near.close();
  const indexes = [...values.keys()];
  expect(spares.length).toBe(values.length);
  expect(
    indexes
      .toReversed()
      .map((i) => spares.read(i))
      .reverse(),
  ).toStrictEqual(make());
  expect(indexes.every((i) => spares.canResend(i))).toBe(true);
});

test.each([1, /a/, new Set()])('a getter is read once for the send and the spare', (last) => {
  const { far, spares, send } = keeping();
  let reads = 0;
  send([
    {
      get count() {
        return ++reads;
      },
      last,
    },
  ]);
  expect([reads, readAll(far)[0].count, spares.read(0)[0].count]).toEqual([1, 1, 1]);
});

test('a moved buffer is copied first, but a moved port cannot be sent again', () => {
  const { spares, send } = keeping();
  const [listed, marked] = [Uint8Array.of(1), Buffer.alloc(1, 2)];
  const { port1 } = new MessageChannel();
  const guard = new OncePerLife();
  send([listed, transfer(marked, [marked.buffer]), guard], [listed.buffer]);
  send([port1], [port1]);
  expect([listed.length, marked.length]).toEqual([0, 0]);
  expect(spares.read(0).slice(0, 2)).toStrictEqual([Uint8Array.of(1), Buffer.of(2)]);
  expect(spares.read(0)[2]).toBe(guard);
  expect([spares.canResend(0), spares.canResend(1)]).toEqual([true, false]);
});

test('a value that is refused leaves no spare', () => {
  const { spares, send } = keeping();
  for (const value of [() => {}, [Promise.resolve()]])
    expect(() => send(value)).toThrow(CloneError);
  expect(spares.length).toBe(0);
});

test('a list that is used again changes nothing that was read from it', () => {
  const { spares, send } = keeping();
  const make = (n) => [n + 0.5, { n }, Buffer.alloc(9, n), Buffer.alloc(65_536, n)];
  const rounds = [1, 2].map((n) => {
    spares.clear();
    for (const value of make(n)) send(value);
    return [0, 1, 2, 3].map((i) => spares.read(i));
  });
  const asText = (values) => values.map((each) => (each.length ? each.toString('hex') : each));
  expect(rounds.map(asText)).toEqual([make(1), make(2)].map(asText));
  expect(() => spares.read(4)).toThrow(RangeError);
});

test.each([
  ['small', () => new ArrayBuffer(17)],
  ['too large for the list', () => new ArrayBuffer(3 * 2 ** 20)],
  ['resizable', () => new ArrayBuffer(17, { maxByteLength: 32 })],
])('the spare copies of views share one buffer that is %s', (_name, newMemory) => {
  const { spares, send } = keeping();
  const memory = newMemory();
  const floats = new Float64Array(memory, 8, 1).fill(0.5);
  send([floats, new Uint8Array(memory, 1, 2), memory]);
  floats[0] = 2;
  const [first, second, whole] = spares.read(0);
  expect([first, second.byteOffset]).toEqual([Float64Array.of(0.5), 1]);
  expect([first.buffer === whole, second.buffer === whole]).toEqual([true, true]);
  expect([whole.byteLength, whole.resizable]).toEqual([memory.byteLength, memory.resizable]);
});

test.each([{ n: 1 }, /a/])('a value that is taken leaves the list, and no other does', (value) => {
  const { spares, send } = keeping();
  send(['before', /b/]);
  send(value);
  expect(spares.takeLast()).toEqual(value);
  send({ after: 2 });
  expect([0, 1, 2].map((i) => spares.canResend(i) && spares.read(i))).toEqual([
    ['before', /b/],
    false,
    { after: 2 },
  ]);
});
