import { threadId } from 'node:worker_threads';
import { CloneError, ClosedError, QueueFullError, WorkerLooper } from 'loopd';
import { expect, test } from 'vitest';
import { Probe } from '../../fixtures/probe.js';
import { Latch } from '../../support/latch.js';
import { closing } from '../../support/scoped.js';

const spawn = async (...args) => closing(await Probe.spawn(...args));

function busyFor(ms) {
  for (const end = performance.now() + ms; performance.now() < end; );
}

test('a million events posted in one loop all run, in order', async () => {
  const probe = await spawn();
  const latch = Latch.holding(probe);
  for (let i = 0; i < 1_000_000; i++) probe.postEvent('next', i);
  latch.open();
  for (let i = 1_000_000; i < 2_000_000; i++) probe.postEvent('next', i);
  expect(await probe.call('get', 'count')).toBe(2_000_000);
  expect(await probe.call('get', 'outOfOrder')).toBe(0);
});

test('posts arrive though the sender never yields, through a full ring and the port', async () => {
  const probe = await spawn();
  const { cells } = new Latch();
  for (let i = 0; i < 50_000; i++) probe.postEvent('note', i % 100 ? i : Object(i));
  probe.postEvent('open', cells);
  expect(Atomics.wait(cells, 0, 0, 30_000)).not.toBe('timed-out');
  const seen = await probe.call('get', 'seen');
  expect(seen.findIndex((value, i) => Number(value) !== i)).toBe(-1);
});

test('no wake-up is missed, wherever in falling asleep the worker is', async () => {
  const probe = await spawn();
  for (let i = 0; i < 3000; i++) {
    await probe.call('next', i);
    busyFor((i % 200) / 1000);
  }
  expect(await probe.call('get', 'count')).toBe(3000);
});

test('arguments are copied at the post, and one that cannot be is refused there', async () => {
  const probe = await spawn({ from: 'constructor' });
  const latch = Latch.holding(probe);
  const [small, large] = [{ n: 1 }, new Map([['n', 1]])];
  probe.postEvent('note', small);
  expect(() => probe.postEvent('note', { callback() {} })).toThrow(CloneError);
  expect(() => probe.postDelayedEvent(1, 'note', Symbol('s'))).toThrow(
    /Symbol\(s\) could not be cloned/,
  );
  expect(() => probe.postEvent(() => {})).toThrow(/only methods can be posted to another thread/);
  probe.postEvent('note', large);
  small.n = 2;
  large.clear();
  latch.open();
  expect(await probe.call('get', 'seen')).toEqual([{ n: 1 }, new Map([['n', 1]])]);
  expect(await probe.call('get', 'args')).toEqual([{ from: 'constructor' }]);
  await expect(probe.call('uncloneable')).rejects.toThrow(CloneError);
});

test('a transferred buffer is moved', async () => {
  const probe = await spawn();
  const bytes = Uint8Array.of(1, 2, 3);
  const echoed = probe.callWith({ transfer: [bytes.buffer] }, 'echo', bytes);
  expect(bytes.byteLength).toBe(0);
  expect(await echoed).toEqual([Uint8Array.of(1, 2, 3)]);
});

test('an error keeps its name, message, stack, cause and own fields', async () => {
  const error = await (await spawn()).call('raiseRich').catch((thrown) => thrown);
  expect(error).toBeInstanceOf(TypeError);
  expect([error.name, error.message, error.status]).toEqual(['HttpError', 'outer', 502]);
  expect(error.stack).toMatch(/raiseRich.*probe\.js/);
  expect([error.cause instanceof RangeError, error.cause.code]).toEqual([true, 'E_INNER']);
  expect([error.retry, error.self === error]).toEqual(['[Function: retry]', true]);
});

test('events that waited for a busy worker run by due time', async () => {
  const probe = await spawn();
  const latch = Latch.holding(probe);
  probe.postDelayedEvent(300, 'note', 'second');
  probe.postEvent('note', 'first');
  busyFor(301);
  probe.postEvent('note', 'third');
  latch.open();
  expect(await probe.call('get', 'seen')).toEqual(['first', 'second', 'third']);
});

test('a removal overtakes events that the worker has already queued', async () => {
  const probe = await spawn();
  const latch = new Latch();
  probe.stop();
  probe.postEvent('block', latch.cells);
  probe.postEvent('note', 'removed');
  probe.resume();
  Atomics.wait(latch.cells, 1, 0);
  expect([probe.hasEvents('block'), probe.hasEvents('note')]).toEqual([false, true]);
  probe.removeEvents('note');
  latch.open();
  expect(await probe.call('get', 'seen')).toEqual([]);
});

test('the cap on bytes refuses posts until there is room', async () => {
  const probe = await closing(new WorkerLooper({ capacityBytes: 1e6 })).spawn(Probe);
  const latch = Latch.holding(probe);
  for (let i = 0; i < 4; i++) probe.postEvent('note', new Uint8Array(250_000));
  expect(() => probe.postEvent('note', 1)).toThrow(QueueFullError);
  expect(() => probe.postEvent('note', 1)).toThrow(/capacityBytes 1000000/);
  latch.open();
  await probe.ready();
  expect(await probe.call('get', 'seen')).toHaveLength(4);
});

test('a worker can post back to a handler that it was given', async () => {
  const [here, there] = [closing(new Probe()), await spawn()];
  there.postEvent('forward', here, 'note', 'back');
  expect(await there.call('ask', here, 'thread')).toBe(threadId);
  expect(here.seen).toEqual(['back']);
  const [{ nested }] = await there.call('echo', { nested: new Map([[1, [here, there]]]) });
  expect([nested.get(1)[0] === here, nested.get(1)[1] === there]).toEqual([true, true]);
  expect(await there.call('isSelf', there)).toBe(true);
});

test('workers post to each other while this thread is blocked', async () => {
  const [a, b] = await Promise.all([spawn(), spawn()]);
  const { cells } = new Latch();
  a.postEvent('forward', b, 'open', cells);
  expect(Atomics.wait(cells, 0, 0, 30_000)).not.toBe('timed-out');
  expect(await a.call('ask', b, 'ask', a, 'hasEvents').catch((error) => error.code)).toBe(
    'INVALID_ARGUMENT',
  );
  await b.close();
  await expect(a.call('ask', b, 'thread')).rejects.toThrow(ClosedError);
});

test("a worker's own timers run while its queue is empty", async () => {
  const probe = await spawn();
  await probe.call('timer');
  await expect.poll(() => probe.call('get', 'seen'), { interval: 50 }).toEqual(['timer']);
});

test('handlers on one WorkerLooper share its thread, and close one by one', async () => {
  const looper = closing(new WorkerLooper());
  const [a, b] = await Promise.all([looper.spawn(Probe), looper.spawn(Probe)]);
  const thread = await a.call('thread');
  await a.close();
  expect([await b.call('thread'), thread === threadId]).toEqual([thread, false]);
  const last = b.call('noteAround', 'x');
  await looper.close();
  await last;
  expect(() => b.postEvent('note', 1)).toThrow(ClosedError);
  await expect(looper.spawn(Probe)).rejects.toThrow(ClosedError);
});
