import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../support/processes.js';
import { hasRedis, startRedis } from '../../support/redis.js';
import { Site } from '../../support/site.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

/** A daemon on a virtual clock, with a job for each schedule. */
async function driven(date, schedules, site = new Site(), settings = {}) {
  const job = (schedule) => ({
    timezone: 'America/New_York',
    concurrency: 500,
    run: ['true'],
    ...(typeof schedule === 'string' ? { cron: schedule } : schedule),
  });
  site.configure({
    ...settings,
    jobs: Object.fromEntries(Object.entries(schedules).map(([name, each]) => [name, job(each)])),
  });
  await site.start({
    env: {
      START_DATE: date,
      NODE_OPTIONS: `--import ${join(root, 'test/fixtures/driven-clock.js')}`,
    },
  });
  let id = 0;
  return Object.assign(site, {
    async clock(step) {
      site.daemon.child.stdin.write(`${JSON.stringify({ id: ++id, ...step })}\n`);
      await site.daemon.prints(`clock ${id}\n`);
    },
    slots: async (name) =>
      (await site.runs(name)).map(
        ({ event, state }) =>
          new Date(event.time).toISOString().slice(5, 16) + (state === 'skipped' ? ' skipped' : ''),
      ),
  });
}

test('when daylight saving skips 02:30 the daily job runs once, and */30 keeps its pace', async () => {
  const site = await driven('2027-03-14T05:45Z', { daily: '30 2 * * *', often: '*/30 * * * *' });
  await site.clock({ ms: 2 * HOUR });
  expect(await site.slots('often')).toEqual([
    '03-14T06:00',
    '03-14T06:30',
    '03-14T07:00',
    '03-14T07:30',
  ]);
  await site.clock({ ms: 24 * HOUR });
  expect(await site.slots('daily')).toEqual(['03-14T07:00', '03-15T06:30']);
});

test('when daylight saving repeats 01:30 the daily job runs once, and */30 keeps its pace', async () => {
  const site = await driven('2027-11-07T04:45Z', { daily: '30 1 * * *', often: '*/30 * * * *' });
  await site.clock({ ms: 2 * HOUR });
  expect(await site.slots('often')).toEqual([
    '11-07T05:00',
    '11-07T05:30',
    '11-07T06:00',
    '11-07T06:30',
  ]);
  await site.clock({ ms: 24 * HOUR });
  expect(await site.slots('daily')).toEqual(['11-07T05:30', '11-08T06:30']);
});

test('a slot runs once, and not a moment early', async () => {
  const site = await driven('2027-01-01T00:00:30Z', { job: '* * * * *' });
  await site.clock({ ms: 29_999.9 });
  expect(await site.slots('job')).toEqual([]);
  await site.clock({ ms: 1 });
  await site.clock({ ms: 1000 });
  expect(await site.slots('job')).toEqual(['01-01T00:01']);
});

test('after a sleep or a step forward, the slots passed over are one run', async () => {
  const site = await driven('2027-01-01T00:00:30Z', { job: '* * * * *' });
  await site.clock({ date: '2027-01-09T12:00:30Z' });
  await site.clock({ ms: MINUTE });
  expect(await site.slots('job')).toEqual(['01-01T00:01', '01-09T12:01']);
});

test('after a step back cron follows the clock, and a time of day does not come twice', async () => {
  const site = await driven('2027-01-01T16:59Z', { noon: '0 12 * * *', often: '*/20 * * * *' });
  await site.clock({ ms: 2 * MINUTE });
  await site.clock({ date: '2027-01-01T16:30Z', ms: 35 * MINUTE });
  expect(await site.slots('often')).toEqual(['01-01T16:40', '01-01T17:00', '01-01T17:00']);
  expect(await site.slots('noon')).toEqual(['01-01T17:00']);
  await site.clock({ date: '2026-06-01T15:59Z', ms: 2 * MINUTE });
  expect(await site.slots('noon')).toEqual(['06-01T16:00', '01-01T17:00']);
});

test('what was missed while the daemon was down runs once with catchUp, and is recorded without', async () => {
  const at = '2027-01-02 07:00';
  const schedules = {
    caught: { cron: '0 7 * * *', catchUp: true },
    missed: '0 7 * * *',
    date: { at, catchUp: true },
    missedDate: { at },
  };
  const site = await driven('2027-01-01T13:00Z', schedules);
  for (const date of ['2027-01-05T13:00Z', '2027-01-05T14:00Z']) {
    await site.client.pause('caught'); // Any write: those before it are then on disk.
    await site.end('SIGKILL');
    await (await driven(date, schedules, site)).clock({});
    await expect
      .poll(() => Promise.all(Object.keys(schedules).map(site.slots)))
      .toEqual([
        ['01-02T12:00'],
        ['01-02T12:00 skipped'],
        ['01-02T12:00'],
        ['01-02T12:00 skipped'],
      ]);
  }
});

test('the record of missed slots counts them, and names the first and the last', async () => {
  const schedules = {
    one: '0 3 * * *',
    six: '0 * * * *',
    caught: { cron: '0 * * * *', catchUp: true },
    countless: '* * * * * *',
  };
  const site = await driven('2027-01-01T06:30Z', schedules);
  await site.client.pause('caught'); // Any write: those before it are then on disk.
  await site.end('SIGKILL');
  await driven('2027-01-01T12:30Z', schedules, site);
  const reasons = async (job) => (await site.runs(job)).map(({ reason }) => reason);
  const down = 'the daemon was not running at';
  const six = '6 slots, 2027-01-01T07:00:00Z to 2027-01-01T12:00:00Z';
  await expect
    .poll(() => Promise.all(['one', 'six', 'countless'].map(reasons)))
    .toEqual([
      [`${down} the slot 2027-01-01T08:00:00Z (catchUp would run it late)`],
      [`${down} ${six} (catchUp would run the first)`],
      [`${down} 1001 or more slots, from 2027-01-01T06:30:01Z on (catchUp would run the first)`],
    ]);
  const [{ id }] = await site.runs('caught');
  expect((await site.loopd('history', '--run', id)).stdout).toMatch(/^slot +2027-01-01T07:00/m);
  expect((await site.loopd('logs', 'caught')).stdout).toContain(`one late run stands for ${six}`);
});

test.runIf(hasRedis)('in a fleet too, the record of missed slots counts them', async () => {
  const [redis, schedules] = [await startRedis(), { six: '0 * * * *' }];
  const settings = { queue: { redis: redis.url } };
  const site = await driven('2027-01-01T06:30Z', schedules, new Site(), settings);
  const latest = async () => {
    await site.clock({ ms: 100 });
    return site.client.history({ job: 'six' });
  };
  await expect.poll(latest).toMatchObject([{ state: 'delayed' }]);
  await site.end('SIGKILL');
  await driven('2027-01-01T12:30Z', schedules, site, settings);
  await expect
    .poll(async () => (await latest()).find(({ state }) => state === 'skipped')?.reason)
    .toContain('no daemon was running at 6 slots, 2027-01-01T07:00:00Z to 2027-01-01T12:00:00Z');
});
