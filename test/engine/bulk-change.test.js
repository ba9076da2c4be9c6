import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BulkChange } from '../../build/engine/bulk-change.js';
import { LocalBulkQueue } from '../../build/engine/local/local-bulk-queue.js';
import { openRig } from '../support/open-rig.js';
import { useQueue } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';

function changeOf({ engine }, verb, states, report = () => {}) {
  const selection = { jobs: ['job'], states, matches: ({ state }) => states.includes(state) };
  return new BulkChange(engine, {
    verb,
    selection,
    report,
    whyLeave() {},
    isShared: () => Boolean(engine.redis),
  });
}

async function withQueued(count, settings) {
  const rig = await openRig({ ...settings, jobs: { job: {} } });
  await rig.engine.setPaused('job', true);
  const runs = await Promise.all(Array.from({ length: count }, () => rig.post('job')));
  await rig.settle();
  return { rig, runs };
}

describe.each(['local', ...(hasRedis ? ['one Redis'] : [])])('with the queue %s', (place) => {
  const fleet = useQueue(place);

  test('a run that stops matching after it was found is not touched', async () => {
    const { queue } = await fleet();
    const { rig, runs } = await withQueued(3, queue && { queue });
    await changeOf(rig, 'cancel', ['queued']).run();
    const change = changeOf(rig, 'purge', ['cancelled']);
    const found = LocalBulkQueue.prototype.change;
    // Between the finding of the runs and their page.
    const spy = vi.spyOn(LocalBulkQueue.prototype, 'change').mockImplementationOnce(async function (
      ...args
    ) {
      await rig.retry(runs[1].id);
      return found.apply(this, args);
    });
    onTestFinished(() => spy.mockRestore());
    await change.run();
    expect([change.changed, change.left]).toEqual([2, { movedOn: 1 }]);
    expect(await rig.runs('job')).toMatchObject([{ id: runs[1].id, state: 'queued' }]);
  });
});

test('a refused write stops it at an exact count, and another change does the rest', async () => {
  const { rig } = await withQueued(700);
  const change = changeOf(rig, 'cancel', ['queued'], (changed) => {
    rig.disk.nextFlush = () => ({ isRefused: changed > 0 });
  });
  await expect(change.run()).rejects.toMatchObject({ code: 'STORE_FAILED' });
  const counts = () => rig.engine.runs.job('job').counts;
  expect([change.changed, counts()]).toEqual([500, { queued: 200, cancelled: 500 }]);
  rig.disk.nextFlush = () => ({});
  await changeOf(rig, 'cancel', ['queued']).run();
  expect(counts()).toEqual({ queued: 0, cancelled: 700 });
});

test('a run that fails again during a retry is not retried a second time', async () => {
  const rig = await openRig({ jobs: { job: { concurrency: 1000 } } });
  rig.onAttempt = ({ end }) => end({ state: 'failed' });
  await Promise.all(Array.from({ length: 1100 }, () => rig.post('job')));
  await rig.settle();
  const change = changeOf(rig, 'retry', ['failed']);
  await change.run();
  const failedMeanwhile = rig.engine.runs.job('job').counts.failed;
  await rig.settle();
  expect([change.changed, failedMeanwhile > 0, rig.attempts.length]).toEqual([1100, true, 2200]);
});

test('a purge deletes the events of a batch', async () => {
  const rig = await openRig({ jobs: { job: { debounce: '1s' } } });
  for (const payload of ['a', 'b']) await rig.post('job', payload);
  await rig.pass(2000);
  const events = () => [...rig.engine.database.table('batches').getKeys()];
  expect(events()).toHaveLength(2);
  await changeOf(rig, 'purge', ['succeeded']).run();
  expect([events(), await rig.runs('job')]).toEqual([[], []]);
});
