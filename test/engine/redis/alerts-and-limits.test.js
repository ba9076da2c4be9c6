import { Daemon } from 'loopd/daemon';
import { describe, expect, onTestFinished, test } from 'vitest';
import { jobStatus } from '../../support/inbox.js';
import { hasRedis, startRedis } from '../../support/redis.js';
import { virtualClock } from '../../support/scoped.js';
import { HOLD, note, running, Site } from '../../support/site.js';

/** A trigger and a guard keep a job's posts on their own machine. */
const LOCAL = { signal: 'SIGUSR2', everyNth: 1 };

describe.runIf(hasRedis)('on Redis', () => {
  test('local runs and those from Redis take a limit in the order of their coming', async () => {
    const redis = await startRedis();
    const run = `mkdir lock || exit 9; ${HOLD}; ${note('$LOOPD_JOB$LOOPD_PAYLOAD')}; rmdir lock`;
    const job = { run, limit: 'disk' };
    const site = await running(
      { l: { ...job, ...LOCAL }, r: job, s: { ...job, concurrency: 3 } },
      { settings: { queue: { redis: redis.url }, limits: { disk: 1 } } },
    );
    const post = async ([name, payload]) => {
      const { id } = await site.client.post(name, { payload });
      await expect.poll(async () => (await site.client.show(id)).state).not.toBe('forwarding');
      await site.client.status();
    };
    const order = ['l1', 'r1', 'r2', 'r3', 'l2', 'l3', 's1', 'r4', 's2', 'l4', 's3'];
    for (const name of order) await post(name);
    expect((await site.client.status()).jobs[1].waitingFor).toMatchObject({ heldBy: ['l'] });
    site.write({ go: '' });
    await site.expectOut(order);
  });

  test('a local run does not wait for the turn of a run in a Redis that has gone', async () => {
    const redis = await startRedis();
    const job = { run: `${HOLD}; ${note('$LOOPD_JOB')}`, limit: 'disk' };
    const site = await running(
      { r: job, l: { ...job, ...LOCAL } },
      { settings: { queue: { redis: redis.url }, limits: { disk: 1 } } },
    );
    for (const name of 'lr') await site.client.post(name);
    await expect.poll(() => jobStatus(site)).toMatchObject({ waitingFor: { kind: 'limit' } });
    await site.client.post('l');
    await redis.kill();
    site.write({ go: '' });
    await site.expectOut(['l', 'l']);
    await redis.start();
    await site.expectOut(['l', 'l', 'r']);
  });

  test('a slot that waits long for its limit is not taken for one that was missed', async () => {
    const redis = await startRedis();
    const site = new Site({
      queue: { redis: redis.url, stalledAfter: '1h' },
      limits: { disk: 1 },
      jobs: {
        slot: { cron: '1 0 * * *', timezone: 'UTC', run: ['true'], limit: 'disk' },
        long: { run: HOLD, limit: 'disk', ...LOCAL },
      },
    });
    const clock = virtualClock({ date: Date.UTC(2030, 0, 1, 0, 0, 50) });
    const daemon = await Daemon.start({ config: site.at('loopd.yaml') });
    onTestFinished(() => daemon.stop({ now: true }));
    await site.connect();
    await site.client.post('long');
    for (let second = 0; second < 80; second++) {
      await clock.advance(1000);
      await site.client.status();
    }
    site.write({ go: '' });
    await expect.poll(async () => (await jobStatus(site)).last).toBeDefined();
    expect(await jobStatus(site)).toMatchObject({ last: { state: 'succeeded' } });
  });

  test('a success on any machine counts, and a silence raises one alarm for the fleet', async () => {
    const redis = await startRedis();
    const shared = new Site({});
    const alarm = { cwd: shared.folder, run: note('$LOOPD_JOB') };
    const config = (expectEvery) => ({
      queue: { redis: redis.url },
      jobs: {
        job: { run: ['true'], ...LOCAL, expectEvery, onFailure: ['anywhere', 'here'] },
        anywhere: alarm,
        here: { ...alarm, ...LOCAL },
      },
    });
    const sites = await Promise.all([0, 1].map(() => new Site(config('1ms')).start()));
    const expectAlarms = async (count) => {
      for (const { daemon } of sites)
        await expect.poll(() => daemon.stdout.split('"msg":"overdue').length - 1).toBe(count);
      for (const site of sites) {
        const idle = { queued: 0, running: 0 };
        await expect
          .poll(async () => (await site.client.status()).jobs)
          .toMatchObject([idle, idle, idle]);
      }
      const times = (name) => Array(count).fill(name);
      expect(shared.lines().sort()).toEqual([...times('anywhere'), ...times('here')]);
    };
    await expectAlarms(1);

    // The other machine must learn of this by itself, to raise the next alarm.
    const { at } = await sites[0].runOnce('job');
    await expectAlarms(2);
    sites[1].configure(config('1h'));
    await sites[1].client.reload();
    expect(await jobStatus(sites[1])).toMatchObject({ overdue: false, lastSuccessAt: at });
  });
});
