import { Looper, Timer } from 'loopd';
import { VirtualClock } from 'loopd/testing';
import { expect, onTestFinished, test } from 'vitest';
import { gate, rejecting, throwing } from '../support/callbacks.js';
import { heapGrowth } from '../support/heap.js';
import { printedErrors, virtualClock } from '../support/scoped.js';

function setUp(ms = 10) {
  const clock = virtualClock();
  const ticks = [];
  const timer = new Timer(ms, () => ticks.push(clock.now()));
  onTestFinished(() => timer.stop());
  return { clock, ticks, timer };
}

test.each([
  [undefined, [10, 20, 30, 40], true],
  [0, [10], false],
  [1, [10], false],
  [3, [10, 20, 30], false],
])('start(%s) ticks at %j', async (times, expected, running) => {
  const { clock, ticks, timer } = setUp();
  expect(timer.isRunning()).toBe(false);
  timer.start(times);
  await clock.advance(45);
  expect([ticks, timer.isRunning()]).toEqual([expected, running]);
});

test('a year of hourly ticks is exactly 8,760', async () => {
  const { clock, ticks, timer } = setUp(3_600_000);
  timer.start();
  await clock.advance(365 * 86_400_000);
  expect(ticks).toHaveLength(8760);
});

test('ticks missed in a stall become one, and the pace is kept', async () => {
  const { clock, ticks, timer } = setUp();
  timer.start();
  clock.stall(35);
  await clock.advance(20);
  expect(ticks).toEqual([35, 40, 50]);
});

test('ticks wait for an async callback', async () => {
  const { clock, ticks, timer } = setUp();
  const { open, opened } = gate();
  timer.addCallback(() => opened);
  timer.start();
  await clock.advance(45);
  open();
  await clock.advance(10);
  expect(ticks).toEqual([10, 45, 50]);
});

test('stop and resume keep the ticks and the time that were left', async () => {
  const { clock, ticks, timer } = setUp();
  timer.start(3);
  await clock.advance(14);
  timer.stop();
  await clock.advance(100);
  expect(timer.isRunning()).toBe(false);
  timer.resume();
  await clock.advance(100);
  expect(ticks).toEqual([10, 120, 130]);
});

test('a callback can stop, restart, retime and clear its own timer', async () => {
  const { clock, ticks, timer } = setUp();
  const steps = [
    () => timer.setDuration(5),
    () => timer.start(9),
    () => timer.stop(),
    () => timer.clearCallbacks(),
  ];
  timer.addCallback(() => steps.shift()());
  timer.start(2);
  await clock.advance(100);
  expect(ticks).toEqual([10, 15, 20]);
  timer.resume();
  await clock.advance(100);
  expect(ticks).toEqual([10, 15, 20, 105]);
});

test('a tick that is due does not run after stop', async () => {
  const { clock, ticks, timer } = setUp();
  new Timer(10, () => timer.stop()).start(0);
  timer.start();
  await clock.advance(10);
  expect(ticks).toEqual([]);
});

test('callbacks that throw or reject stop neither the others nor the timer', async () => {
  const printed = printedErrors();
  const { clock, ticks, timer } = setUp();
  timer.addCallback(throwing('now'));
  timer.addCallback(rejecting('later'));
  timer.addCallback(() => ticks.push('last'));
  timer.start(2);
  await clock.advance(20);
  expect(ticks).toEqual([10, 'last', 20, 'last']);
  expect(printed().slice(2)).toEqual(['a Timer callback: now', 'a Timer callback: later']);
});

test('a million timers armed and cancelled leave the heap flat', async () => {
  const growth = await heapGrowth(() => {
    for (let round = 0; round < 10; round++) {
      const timers = Array.from(
        { length: 100_000 },
        (_, i) => new Timer(1000 + ((i * 7919) % 1e5)),
      );
      for (const timer of timers) timer.start();
      for (const timer of timers) timer.stop();
    }
  });
  expect([growth < 1e6, Looper.current.pending]).toEqual([true, 0]);
});

test('bad input says what was expected', () => {
  for (const ms of [0, -1, NaN, Infinity])
    expect(() => new Timer(ms)).toThrow(/milliseconds above 0/);
  for (const n of [-1, 1.5, NaN])
    expect(() => new Timer(1).start(n)).toThrow(/whole number, 0 or more/);
  expect(() => new Timer().start()).toThrow(/setDuration/);
});

test('a VirtualClock is one at a time, and hands pending delays back to real time', async () => {
  const { clock, ticks, timer } = setUp(86_400_000);
  expect(() => new VirtualClock()).toThrow(/already/);
  await expect(clock.advance(-1)).rejects.toThrow(/0 or more/);
  timer.start(0);
  await Promise.all([clock.advance(86_000_000), clock.advance(399_995)]);
  clock.close();
  expect(ticks).toEqual([]);
  await expect.poll(() => ticks.length).toBe(1);
  await expect(clock.advance(1)).rejects.toThrow(/closed/);
});
