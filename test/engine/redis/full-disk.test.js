import { describe, expect, test } from 'vitest';
import { openRig } from '../../support/open-rig.js';
import { hasRedis, startRedis } from '../../support/redis.js';

const FULL = () => ({ isRefused: true });
const WELL = () => ({});

describe.runIf(hasRedis)('a daemon with a full disk', () => {
  async function open() {
    const redis = await startRedis();
    const jobs = { job: { onFailure: 'alert' }, alert: {} };
    const rig = await openRig({ queue: { redis: redis.url, stalledAfter: '1h' }, jobs });
    const { id } = await rig.post('job', 'held');
    await expect.poll(() => rig.running).toHaveLength(1);
    return { redis, rig, id };
  }

  const passUntil = (rig, read) => expect.poll(() => rig.pass(1000, 1000).then(read));

  test('leaves the runs in Redis alone, and takes them again once it has room', async () => {
    const { redis, rig } = await open();
    const { id } = await rig.post('job', 'next');
    await expect.poll(() => rig.runs('job', ['forwarding'])).toEqual([]);
    rig.disk.nextFlush = FULL;
    rig.running[0].end();
    await rig.pass(10_000, 1000);
    expect(await redis.call('llen', 'loopd:job:active')).toBe(0);
    expect(await redis.call('hget', `loopd:job:${id}`, 'ats')).toBe(null);
    rig.disk.nextFlush = WELL;
    await passUntil(rig, () => rig.engine.find(id)).toMatchObject({
      state: 'succeeded',
      attempt: 1,
    });
    expect(rig.engine.runs.job('job').totals).toEqual({ succeeded: 2 });
  });

  test.each([
    ['is restarted', (rig) => rig.stop().then(() => rig.start())],
    ['has room again', (rig) => Object.assign(rig.disk, { nextFlush: WELL })],
  ])('follows up a failure once, when it %s', async (_what, mend) => {
    const { rig, id } = await open();
    rig.disk.nextFlush = FULL;
    rig.running[0].end({ state: 'failed' });
    await passUntil(rig, () => rig.engine.find(id)).toMatchObject({ state: 'failed' });
    await mend(rig);
    await passUntil(rig, () => rig.runs('alert')).toMatchObject([{ state: 'succeeded' }]);
    await rig.pass(5000, 1000);
    expect(rig.attempts.map(({ event }) => event.job)).toEqual(['job', 'alert']);
    expect(await rig.runs('job', ['failed'])).toMatchObject([
      { id, followUps: [{ job: 'alert' }] },
    ]);
  });

  test('leaves a failure to the others if the disk keeps its result, and then refuses to count it', async () => {
    const { redis, rig, id } = await open();
    let flushes = 0;
    rig.disk.nextFlush = () => ({ isRefused: ++flushes > 1 });
    rig.running[0].end({ state: 'failed' });
    await passUntil(rig, () => redis.call('lrange', 'loopd:job:wait', 0, -1)).toEqual([id]);
    await rig.stop();
    await rig.start();
    await passUntil(rig, () => rig.runs('alert')).toMatchObject([{ state: 'succeeded' }]);
    await rig.pass(5000, 1000);
    expect(rig.attempts.map(({ event }) => event.job)).toEqual(['job', 'alert']);
    expect(rig.engine.runs.job('job').totals).toEqual({ failed: 1 });
  });
});
