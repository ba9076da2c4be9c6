import { MessageChannel } from 'node:worker_threads';
import { ClosedError, LooperPool, QueueFullError, transfer } from 'loopd';
import { expect, onTestFinished, test } from 'vitest';
import { Probe } from '../../fixtures/probe.js';
import { Latch } from '../../support/latch.js';
import { closing } from '../../support/scoped.js';

const newCells = (count) => new Int32Array(new SharedArrayBuffer(4 * count));

/** A pool whose two threads are both held, so that whatever is posted waits at one of them. */
async function heldPool(options, firstMethod = 'block') {
  const deaths = [];
  const pool = closing(new LooperPool({ threads: 2, onDeath: (e) => deaths.push(e), ...options }));
  const probes = await pool.spawn(Probe);
  const [slow, quick] = [new Latch(), new Latch()];
  const slowCall = probes.call(firstMethod, slow.cells).catch((error) => error);
  probes.postEvent('block', quick.cells);
  await expect.poll(() => slow.cells[1] + quick.cells[1]).toBe(2);
  return { pool, probes, slow, quick, slowCall, deaths };
}

test('events of every kind go to the thread that is free first, with their arguments', async () => {
  const { pool, probes, quick } = await heldPool();
  const cells = newCells(3);
  const [object, bytes] = [{ n: 1 }, new Uint8Array(100_000).fill(7)];
  const kinds = () => [1, object, new Date(5), new Map([[1, 2n]]), /./, 'x'.repeat(9000), probes];
  const calls = [...kinds(), ...kinds()].map((value) => probes.call('echo', value));
  for (const moved of [bytes.slice(), bytes.slice()])
    calls.push(probes.call('echo', transfer(moved, [moved.buffer])));
  object.n = 'changed';
  for (let i = 0; i < 5000; i++) probes.postEvent('tally', cells, 0);
  for (let i = 0; i < 2; i++) probes.postDelayedEvent(5, 'tally', cells, 1);
  for (let i = 0; i < 2; i++) probes.postRepeatedEvent(3, 1, 'tally', cells, 2);
  quick.open();
  object.n = 1;
  expect((await Promise.all(calls)).flat()).toEqual([...kinds(), ...kinds(), bytes, bytes]);
  await expect.poll(() => [...cells]).toEqual([5000, 2, 6]);
  await expect.poll(() => probes.hasEvents()).toBe(false);
  expect(pool.stats().pending).toBe(0);
});

test('posts move with their own arguments, from pages that earlier posts have used', async () => {
  const probes = await closing(new LooperPool({ threads: 2 })).spawn(Probe);
  const bytes = Buffer.alloc(65_536);
  for (let i = 0; i < 40; i++) probes.postEvent('echo', bytes);
  await probes.idle();
  const latch = new Latch();
  probes.byKey(0).postEvent('block', latch.cells);
  await expect.poll(() => latch.cells[1]).toBe(1);
  for (let i = 0; i < 200; i++) probes.postEvent('note', i % 10 ? { i } : bytes.fill(i));
  await expect.poll(() => probes.hasEvents('note')).toBe(false);
  latch.open();
  const seen = (await probes.broadcast('get', 'seen')).flat();
  const numbers = seen.map((value) => value.i ?? value.at(-1)).sort((a, b) => a - b);
  expect(numbers).toEqual(Array.from({ length: 200 }, (_, i) => i));
});

test('a run of posts ends at the capacity, and when the pool closes', async () => {
  const { probes, slow, quick } = await heldPool({ capacity: 500 });
  for (let i = 0; i < 1000; i++) probes.postEvent('note', i);
  expect(() => probes.postEvent('note', 0)).toThrow(QueueFullError);
  const closed = probes.close();
  expect(() => probes.postEvent('note', 0)).toThrow(ClosedError);
  slow.open();
  quick.open();
  await closed;
});

test('each event runs once, while they are moved back and forth', async () => {
  const probes = await closing(new LooperPool({ threads: 3 })).spawn(Probe);
  const cells = newCells(20_000);
  for (let i = 0; i < cells.length; i++) {
    if (i % 500 === 0) probes.postEvent('nap', 3);
    if (i % 1000 === 0) await new Promise(setImmediate);
    void probes[i % 3 ? 'postEvent' : 'call']('tally', cells, i);
  }
  await probes.idle();
  expect(new Set(cells)).toEqual(new Set([1]));
});

test('events behind a stuck thread move though the other is never free', async () => {
  const { probes, quick } = await heldPool();
  const cells = newCells(1);
  for (let i = 0; i < 20; i++) probes.postEvent('tally', cells);
  quick.open();
  const keepBusy = async () => {
    while (cells[0] < 20) await probes.call('nap', 1);
  };
  const lanes = Array.from({ length: 50 }, keepBusy);
  await expect.poll(() => cells[0]).toBe(20);
  await Promise.all(lanes);
});

test.each([false, true])('a crash costs only what was running (restart: %s)', async (restart) => {
  const { probes, slow, quick, slowCall, deaths } = await heldPool({ restart }, 'blockThenExit');
  const cells = newCells(3);
  const calls = Array.from({ length: 100 }, () => probes.call('tally', cells, 0));
  for (let i = 0; i < 100; i++) probes.postEvent('tally', cells, 1);
  const delays = [1, 2].map(() => probes.postDelayedEvent(1e6, 'note', 'future'));
  for (let i = 0; i < 2; i++) probes.postDelayedEvent(1, 'tally', cells, 2);
  const idle = probes.idle();
  slow.open();
  expect(await slowCall).toMatchObject({ code: 'WORKER_DIED', eventsNotRun: 0 });
  quick.open();
  await Promise.all([...calls, idle]);
  expect([[...cells], deaths.length, probes.hasEvents('note')]).toEqual([[100, 100, 2], 1, true]);
  for (const delay of delays) delay.cancel();
  await expect.poll(() => probes.hasEvents()).toBe(false);
});

test('with one thread, they wait for its successor, or are counted as lost', async () => {
  const outcomes = async (restart) => {
    const probes = await closing(new LooperPool({ threads: 1, restart })).spawn(Probe);
    const settled = await Promise.allSettled([probes.call('exit', 1), probes.call('echo', 1)]);
    return settled.map(({ value, reason }) => value ?? reason.eventsNotRun);
  };
  expect([await outcomes(true), await outcomes(false)]).toEqual([
    [0, [1]],
    [1, 1],
  ]);
});

test('with restart, keyed events outlive a crash too, in their order', async () => {
  const probes = await closing(new LooperPool({ threads: 2, restart: true })).spawn(Probe);
  const keyed = probes.byKey('k');
  const died = keyed.call('exit', 1).catch((error) => error);
  for (let i = 0; i < 200; i++) keyed.postEvent('note', i);
  expect(await keyed.call('get', 'seen')).toEqual([...Array(200).keys()]);
  expect(await died).toMatchObject({ code: 'WORKER_DIED', eventsNotRun: 0 });
});

test('keyed events, and one that moved a port, stay on their thread', async () => {
  const { probes, slow, quick } = await heldPool();
  const keys = ['a', 'b', 'c', 'd'];
  const keyed = keys.map((key) => probes.byKey(key).call('thread'));
  const withPorts = [1, 2].map(() => {
    const { port1, port2 } = new MessageChannel();
    onTestFinished(() => port2.close());
    return probes.callWith({ transfer: [port1] }, 'thread', port1);
  });
  const others = Promise.all([1, 2, 3, 4].map(() => probes.call('thread')));
  quick.open();
  expect(new Set(await others).size).toBe(1);
  slow.open();
  const threads = await Promise.all(keys.map((key) => probes.byKey(key).call('thread')));
  expect([await Promise.all(keyed), new Set(threads).size]).toEqual([threads, 2]);
  expect(await Promise.all(withPorts)).toHaveLength(2);
});

test('events that were removed or given up do not come back by a move', async () => {
  const { probes, slow, quick } = await heldPool();
  const controller = new AbortController();
  const ended = Promise.allSettled([
    ...[1, 2].map(() => probes.callWith({ signal: controller.signal }, 'note', 'aborted')),
    ...[1, 2].map(() => probes.call('other', 'removed')),
  ]);
  for (let i = 0; i < 2; i++) probes.postEvent('other', 'removed');
  controller.abort();
  probes.removeEvents('other');
  const kept = Promise.all([1, 2, 3, 4].map(() => probes.call('other', 'kept')));
  quick.open();
  await kept;
  slow.open();
  expect((await ended).map(({ reason }) => reason.code)).toEqual(Array(4).fill('CANCELLED'));
  expect((await probes.broadcast('get', 'seen')).flat()).toEqual(Array(4).fill('kept'));
});

test.each(['pool', 'probes'])(
  'closing the %s refuses posts, and still moves events',
  async (it) => {
    const held = await heldPool();
    const { probes, slow, quick } = held;
    const cells = newCells(1);
    for (let i = 0; i < 50; i++) probes.postEvent('tally', cells);
    const closed = held[it].close();
    for (const ref of [probes, probes.byKey(1)])
      expect(() => ref.postEvent('note', 1)).toThrow(ClosedError);
    quick.open();
    await expect.poll(() => cells[0]).toBe(50);
    slow.open();
    await closed;
    expect(cells[0]).toBe(50);
  },
);

test('a close with a timeout, or one that no longer drains, ends that wait', async () => {
  for (const options of [{ timeout: 10 }, { drain: false, timeout: 10 }]) {
    const { pool, probes } = await heldPool();
    const waiting = probes.call('echo').catch((error) => error);
    await Promise.all([pool.close(), pool.close(options)]);
    expect(await waiting).toBeInstanceOf(ClosedError);
  }
});

test('a front call avoids the thread that is stuck, though its queue is the shorter', async () => {
  const { probes, quick } = await heldPool();
  quick.open();
  const next = new Latch();
  await probes.call('echo');
  probes.postEvent('block', next.cells);
  await expect.poll(() => next.cells[1]).toBe(1);
  const never = new Latch();
  for (let i = 0; i < 10; i++) probes.postEvent('block', never.cells);
  const front = probes.callWith({ front: true }, 'echo', 1);
  next.open();
  expect(await front).toEqual([1]);
});

test('events run though the poster never yields', async () => {
  const probes = await closing(new LooperPool({ threads: 2 })).spawn(Probe);
  const cells = newCells(1);
  for (let i = 0; i < 1000; i++) probes.postEvent('tally', cells);
  for (let seen = 0; seen < 1000; seen = Atomics.load(cells, 0))
    expect(Atomics.wait(cells, 0, seen, 30_000)).not.toBe('timed-out');
});

test.each([
  ['packed', (i) => [/./, new Array(20_000).fill(i + 0.5)]],
  ['encoded', (i) => new Array(90_000).fill(i + 0.5)],
])('the %s spare copies of events that have run are dropped, keyed or not', async (_, make) => {
  const probes = await closing(new LooperPool({ threads: 2, restart: true })).spawn(Probe);
  const used = () => {
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  };
  await probes.broadcast('thread');
  const before = used();
  probes.stop();
  for (const ref of [probes, probes.byKey(1)])
    for (let i = 0; i < 50; i++) ref.postEvent('thread', make(i));
  expect(used() - before).toBeGreaterThan(1e7);
  probes.resume();
  await expect.poll(() => used() - before, { interval: 100 }).toBeLessThan(2e6);
});

test('broadcast calls every living instance', async () => {
  const probes = await closing(new LooperPool({ threads: 3 })).spawn(Probe);
  const threads = await probes.broadcast('thread');
  expect([new Set(threads).size, await probes.broadcast(Probe.prototype.thread)]).toEqual([
    3,
    threads,
  ]);
  await expect(probes.broadcast('raise', new Error('no'))).rejects.toThrow('no');
  const bytes = new Uint8Array(2);
  const echoed = await probes.broadcast('echo', transfer(bytes, [bytes.buffer]));
  expect([echoed.flat(), bytes.length]).toEqual([Array(3).fill(new Uint8Array(2)), 0]);
  await expect(probes.broadcast('nope')).rejects.toThrow(/no method "nope"/);
  await probes.call('exit', 1).catch(() => {});
  expect(await probes.broadcast('echo', 1)).toEqual([[1], [1]]);
  await probes.close();
  await expect(probes.broadcast('echo')).rejects.toThrow(ClosedError);
});
