import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { Daemon } from 'loopd/daemon';
import { expect, onTestFinished, test, vi } from 'vitest';
import { judge } from '../../support/load-config.js';
import { hasRedis, startRedis } from '../../support/redis.js';
import { virtualClock } from '../../support/scoped.js';
import { Site } from '../../support/site.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const MIDNIGHT = Date.UTC(2030, 0, 2);
const daily = { cron: '@daily', timezone: 'UTC', jitter: '12h', run: ['true'] };

const triggerOf = (job, name = 'job', settings = {}) =>
  judge(JSON.stringify({ ...settings, jobs: { [name]: job } })).jobs[0].triggers[0];

const NAMES = Array.from({ length: 64 }, (_, i) => `job-${i}`);
/** A name that gets a good part of its jitter on this machine. */
const lateName = () => NAMES.find((name) => triggerOf(daily, name).delay > 6 * HOUR);

/** A daemon in this process, which can be stopped and started as the virtual clock moves. */
async function onVirtualClock(job, date) {
  const name = lateName();
  const site = new Site({ jobs: { [name]: job } });
  const clock = virtualClock({ date });
  let daemon;
  const start = async () => {
    daemon = await Daemon.start({ config: site.at('loopd.yaml') });
    await site.connect();
  };
  onTestFinished(() => daemon.stop({ now: true }));
  await start();
  const goTo = async (time) => {
    await clock.advance(time - date);
    date = time;
  };
  return {
    delay: triggerOf(job, name).delay,
    goTo,
    next: async () => (await site.client.status()).jobs[0].next,
    async downUntil(time) {
      await daemon.stop();
      await goTo(time);
      await start();
    },
    change(keys) {
      site.configure({ jobs: { [name]: { ...job, ...keys } } });
      return daemon.reload();
    },
    expectRuns: (...runs) =>
      expect
        .poll(async () => (await site.runs(name)).map(({ state, event }) => [state, event.time]))
        .toEqual(runs),
  };
}

test('the delay goes by host and name, and in a fleet by name alone', () => {
  const delays = (settings) =>
    NAMES.slice(0, 8).map((name) => triggerOf(daily, name, settings).delay);
  const fleet = { queue: { redis: 'redis://127.0.0.1' } };
  const [here, inFleet] = [delays(), delays(fleet)];
  expect(new Set(here).size).toBeGreaterThan(5);
  expect(here.filter((ms) => !(ms >= 0 && ms < 12 * HOUR && ms % 1000 === 0))).toEqual([]);
  expect(delays()).toEqual(here);
  const spy = vi.spyOn(os, 'hostname').mockReturnValue('another');
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  syncBuiltinESMExports();
  expect(delays()).not.toEqual(here);
  expect(delays(fleet)).toEqual(inFleet);
});

test('a trigger without it is stored as it always was', () => {
  expect(JSON.stringify(triggerOf({ ...daily, jitter: 0 }))).toBe(
    '{"kind":"cron","expression":"@daily","timezone":"UTC","catchUp":false}',
  );
});

test('a restart between a slot and its delayed time neither loses nor repeats it', async () => {
  const job = await onVirtualClock(daily, MIDNIGHT - HOUR);
  const due = MIDNIGHT + job.delay;
  await job.downUntil(MIDNIGHT + HOUR);
  expect(await job.next()).toBe(due);
  await job.goTo(due);
  await job.expectRuns(['succeeded', due]);
  await job.downUntil(due + 1);
  expect(await job.next()).toBe(due + DAY);
  await job.downUntil(due + DAY + 1);
  await job.expectRuns(['succeeded', due], ['skipped', due + DAY]);
});

test('catchUp makes up for a delayed time, and does not bring one forward', async () => {
  const job = await onVirtualClock({ ...daily, catchUp: true }, MIDNIGHT - HOUR);
  await job.downUntil(MIDNIGHT + DAY + HOUR);
  await job.expectRuns(['succeeded', MIDNIGHT + job.delay]);
  expect(await job.next()).toBe(MIDNIGHT + DAY + job.delay);
});

test('a change of jitter neither loses nor repeats a slot', async () => {
  const job = await onVirtualClock(daily, MIDNIGHT - HOUR);
  await job.goTo(MIDNIGHT + HOUR);
  await job.change({ jitter: 0 });
  await job.expectRuns(['succeeded', MIDNIGHT]);
  await job.change({});
  expect(await job.next()).toBe(MIDNIGHT + DAY + job.delay);
});

test('an hour that comes twice still makes one run', async () => {
  const first = Date.UTC(2030, 9, 27, 0, 30);
  const berlin = { ...daily, cron: '30 2 * * *', timezone: 'Europe/Berlin', jitter: '2h' };
  const job = await onVirtualClock(berlin, first - HOUR);
  await job.goTo(first + 4 * HOUR);
  await job.expectRuns(['succeeded', first + job.delay]);
  expect(await job.next()).toBe(first + DAY + HOUR + job.delay);
});

test.each([
  [{ every: '1h' }, HOUR],
  [{ at: '2030-01-02 01:00 UTC' }, 12 * HOUR],
])('%j is put off too', async (trigger, most) => {
  const job = await onVirtualClock({ ...trigger, jitter: '12h', run: ['true'] }, MIDNIGHT);
  const due = MIDNIGHT + HOUR + job.delay;
  expect(job.delay).toBeLessThan(most);
  expect(await job.next()).toBe(due);
  await job.goTo(due);
  await job.expectRuns(['succeeded', due]);
});

test.runIf(hasRedis)('a fleet keeps the times that check shows', async () => {
  const config = {
    queue: { redis: (await startRedis()).url },
    jobs: {
      yearly: { ...daily, cron: '@yearly' },
      hourly: { every: '1h', jitter: '1h', run: ['true'] },
      often: { cron: '* * * * * *', jitter: '1s', concurrency: 9, run: ['true'] },
    },
  };
  const delayOf = (name) => triggerOf(config.jobs[name], name, { queue: config.queue }).delay;
  const before = Date.now();
  const [site] = await Promise.all([new Site(config).start(), new Site(config).start()]);
  const [yearly, hourly] = (await site.client.status()).jobs;
  expect(yearly.next).toBe((await site.json('check')).jobs[0].next[0]);
  expect(yearly.next % DAY).toBe(delayOf('yearly'));
  expect(hourly.next).toBeGreaterThan(before + HOUR + delayOf('hourly'));
  await expect.poll(async () => (await site.runs('often', 'succeeded')).length).toBeGreaterThan(1);
  const times = (await site.runs('often')).map(({ event }) => event.time);
  expect(new Set(times).size).toBe(times.length);
  expect(new Set(times.map((time) => time % 1000))).toEqual(new Set([delayOf('often')]));
});
