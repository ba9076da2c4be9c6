import { ClosedError, LooperPool, WorkerDiedError } from 'loopd';
import { expect, test } from 'vitest';
import { Probe } from '../../fixtures/probe.js';
import { Latch } from '../../support/latch.js';
import { closing } from '../../support/scoped.js';

const spawn = (options) => closing(new LooperPool({ threads: 2, ...options })).spawn(Probe);

async function threadsUsed(probes) {
  const threads = new Set();
  for (let i = 0; i < 10; i++) threads.add(await probes.call('thread'));
  return threads.size;
}

test('idle threads take turns, and a busy one is passed over', async () => {
  const probes = await spawn();
  expect(await threadsUsed(probes)).toBe(2);
  const latch = Latch.holding(probes);
  expect(await threadsUsed(probes)).toBe(1);
  latch.open();
  await probes.idle();
  expect(await threadsUsed(probes)).toBe(2);
});

test("byKey keeps one key's events in order, and spreads the keys", async () => {
  const probes = await spawn();
  const keys = ['a', 'b', 'c', 'd', 1, 2, 3, 4];
  for (let i = 0; i < 100; i++)
    for (const key of keys) probes.byKey(key).postEvent('note', [key, i]);
  for (const key of keys) {
    const seen = await probes.byKey(key).call('get', 'seen');
    expect(seen.filter(([own]) => own === key).map(([, i]) => i)).toEqual([...Array(100).keys()]);
  }
  expect(new Set(keys.map((key) => probes.byKey(key))).size).toBe(2);
  expect(() => probes.byKey({})).toThrow(/a string or a number/);
});

test('stop, hasEvents, removeEvents, ready and close cover every instance', async () => {
  const probes = await spawn({ capacity: 1 });
  probes.stop();
  probes.postEvent('note', 1);
  probes.postDelayedEvent(1e6, 'note', 2);
  expect(() => probes.postEvent('note', 3)).toThrow(/full/);
  expect(probes.hasEvents('note')).toBe(true);
  probes.removeEvents();
  expect(probes.hasEvents()).toBe(false);
  probes.resume();
  await probes.ready();
  expect(await probes.call('get', 'seen')).toEqual([]);
  await probes.close();
  expect(() => probes.postEvent('note', 4)).toThrow(ClosedError);
});

test('the others carry on when a thread dies', async () => {
  const probes = await spawn();
  await expect(probes.call('exit', 1)).rejects.toThrow(WorkerDiedError);
  expect(await threadsUsed(probes)).toBe(1);
});

test('a pool can be passed to a worker', async () => {
  const [probes, caller] = [await spawn(), closing(await Probe.spawn())];
  expect(await caller.call('ask', probes, 'echo', 1)).toEqual([1]);
});

test('bad options and a failing constructor are reported', async () => {
  expect(() => new LooperPool({ threads: 0 })).toThrow(/threads .* got 0/);
  expect(() => new LooperPool({ restart: { backoff: -1 } })).toThrow(/restart.backoff/);
  await expect(closing(new LooperPool({ threads: 2 })).spawn(Probe, 'refuse')).rejects.toThrow(
    'refused',
  );
});
