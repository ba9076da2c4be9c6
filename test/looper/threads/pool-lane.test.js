import { performance } from 'node:perf_hooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Lane } from '../../../build/looper/threads/pool-lane.js';

/** A lane whose thread and clock the test plays. */
function playedLane(pendingWeight) {
  const clock = { now: 1000 };
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => clock.now);
  onTestFinished(() => spy.mockRestore());
  const outbox = { pendingWeight, startedWeight: 0 };
  const [pooled, activity] = [{ passed: 0 }, { isBusy: false }];
  const lane = new Lane({ pooled, activity, link: { outbox } });
  const unpackingAfter = (ms) => {
    clock.now += ms;
    return lane.mayBeUnpacking();
  };
  return { lane, clock, outbox, pooled, activity, unpackingAfter };
}

test('a thread that runs nothing gets time to unpack, by the weight and up to a limit', () => {
  expect([0, 1].map(playedLane(10).unpackingAfter)).toEqual([true, false]);
  const { pooled, unpackingAfter } = playedLane(2 ** 28);
  expect([0, 200, 100].map(unpackingAfter)).toEqual([true, true, false]);
  pooled.passed++;
  expect(unpackingAfter(0)).toBe(true);
});

test('that time starts again for as long as the thread shows that it is unpacking', () => {
  const { outbox, unpackingAfter } = playedLane(2 ** 28);
  outbox.isUnpacking = true;
  expect([0, 1000, 1000].map(unpackingAfter)).toEqual([true, true, true]);
  outbox.isUnpacking = false;
  expect([200, 100].map(unpackingAfter)).toEqual([true, false]);
});

test('a thread that runs an event gets only as long as a move to it took', () => {
  const { lane, activity, unpackingAfter } = playedLane(2 ** 28);
  activity.isBusy = true;
  expect(unpackingAfter(0)).toBe(false);
  lane.allowForUnpacking(500);
  expect([400, 200].map(unpackingAfter)).toEqual([true, false]);
});

test('heavy events make a queue quick at a lower rate than light ones', () => {
  const { lane, clock, outbox, pooled } = playedLane(0);
  lane.sampleIsQuick();
  const isQuickAt = (weight) => {
    clock.now += 1;
    pooled.passed += 20;
    outbox.startedWeight += 20 * weight;
    return lane.sampleIsQuick();
  };
  expect([4, 16_384].map(isQuickAt)).toEqual([false, true]);
});
