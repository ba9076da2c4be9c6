import { derived, Observable } from 'loopd';
import { expect, test, vi } from 'vitest';
import { rejecting, throwing } from '../support/callbacks.js';
import { heapGrowth } from '../support/heap.js';
import { printedErrors } from '../support/scoped.js';

function heard(observable) {
  const listener = vi.fn();
  observable.onChange(listener);
  return listener.mock.calls;
}

test('listeners hear changes, by the given equality', () => {
  const name = new Observable('a', (x, y) => x.toLowerCase() === y.toLowerCase());
  const calls = heard(name);
  for (const value of ['A', 'b', 'b']) name.value = value;
  expect([name.value, calls]).toEqual(['b', [['b', 'a']]]);
});

test('in a diamond, listeners see one consistent update', () => {
  const top = new Observable(1);
  const follower = new Observable(0);
  follower.follow(derived((n) => n * 10, top));
  const compute = vi.fn((...values) => values.join());
  const bottom = derived(
    compute,
    top,
    derived((n) => n + 1, top),
    follower,
  );
  const seenFromTop = [];
  top.onChange(() => seenFromTop.push(bottom.value));
  const calls = heard(bottom);
  top.value = 2;
  expect([calls, seenFromTop]).toEqual([[['2,3,20', '1,2,10']], ['2,3,20']]);
  expect(compute).toHaveBeenCalledTimes(2);
});

test('a derived value that stays the same is not announced', () => {
  const n = new Observable(1);
  const calls = heard(derived((value) => value % 2, n));
  n.value = 3;
  expect(calls).toEqual([]);
});

test('following works both ways, until it is closed', () => {
  const [a, b] = [new Observable(1), new Observable(2)];
  const link = a.follow(b);
  b.follow(a);
  const calls = heard(a);
  a.value = 3;
  expect(b.value).toBe(3);
  b.value = 4;
  link.close();
  b.value = 5;
  expect([a.value, calls]).toEqual([
    4,
    [
      [3, 2],
      [4, 3],
    ],
  ]);
  expect(() => a.follow({ value: 1 })).toThrow(/an Observable/);
});

test('a change made by a listener is announced after the current one', () => {
  const level = new Observable(0);
  level.onChange((value) => {
    level.value = Math.min(value, 10);
  });
  const calls = heard(level);
  level.value = 99;
  expect(calls).toEqual([
    [99, 0],
    [10, 99],
  ]);
});

test('a listener that throws or rejects does not silence the others', async () => {
  const printed = printedErrors();
  const n = new Observable(1);
  n.onChange(throwing('now'));
  n.onChange(rejecting('later'));
  const calls = heard(derived((value) => -value, n));
  expect(() => {
    n.value = 2;
  }).toThrow('now');
  expect(calls).toEqual([[-2, -1]]);
  await expect.poll(printed).toEqual(['an onChange listener: later']);
});

test('a source does not hold on to derived values that nobody listens to', async () => {
  const source = new Observable(1);
  const growth = await heapGrowth(() => {
    for (let i = 0; i < 50_000; i++)
      derived(
        (n) => n,
        derived((n) => n + i, source),
      )
        .onChange(() => {})
        .close();
  });
  expect([growth < 1e6, source.value]).toEqual([true, 1]);
});
