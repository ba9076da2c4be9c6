import { expect, test } from 'vitest';
import { openRig } from '../../support/open-rig.js';
import { START } from '../../support/rig.js';

const HOUR = 3_600_000;
const started = (rig) => rig.attempts.map(({ event }) => event.payload);

function step({ clock }, ms) {
  clock.setDate(clock.date().getTime() + ms);
  return clock.advance(0);
}

const WAYS = [
  ['while the engine runs', (rig, ms) => step(rig, ms)],
  [
    'while it is stopped',
    async (rig, ms) => {
      await rig.stop();
      await step(rig, ms);
      await rig.start();
    },
  ],
  [
    'before a crash',
    async (rig, ms) => {
      await step(rig, ms);
      rig.crash();
      await rig.start();
    },
  ],
];

test.each(WAYS)('posts keep their order when the clock is set back %s', async (_when, change) => {
  const rig = await openRig({ jobs: { job: {} } });
  await rig.engine.setPaused('job', true);
  await rig.post('job', 'first');
  await rig.pass(100);
  await change(rig, -HOUR);
  await rig.post('job', 'delayed', { delay: 200 });
  await rig.post('job', 'second');
  await rig.pass(300);
  await rig.post('job', 'third');
  await rig.engine.setPaused('job', false);
  await rig.settle();
  expect(started(rig)).toEqual(['first', 'second', 'delayed', 'third']);
});

test.each(WAYS)(
  'a retry keeps its wait, and a date follows a clock set back %s',
  async (_when, change) => {
    const rig = await openRig({ jobs: { job: { retry: { attempts: 2, backoff: '3s' } } } });
    rig.onAttempt = ({ event, end }) => end({ state: event.attempt > 1 ? 'succeeded' : 'failed' });
    const { id } = await rig.post('job', 'flaky');
    await rig.post('job', 'date', { date: START + 2000 });
    await rig.settle();
    await change(rig, -HOUR);
    expect(await rig.engine.find(id)).toMatchObject({ at: START - HOUR + 3000 });
    await rig.pass(2999);
    expect(started(rig)).toEqual(['flaky']);
    await rig.pass(1);
    expect(started(rig)).toEqual(['flaky', 'flaky']);
    await rig.pass(HOUR - 1001, HOUR);
    expect(started(rig)).toHaveLength(2);
    await rig.pass(1);
    expect(started(rig)).toEqual(['flaky', 'flaky', 'date']);
  },
);

test.each([
  ['forward and back again', HOUR],
  ['back and forward again, as at a boot with no clock', -10 * 365 * 24 * HOUR],
])('a long delay is not cut short by a clock that goes %s', async (_way, ms) => {
  const rig = await openRig({ jobs: { job: {}, other: {} } });
  await rig.post('job', 'late', { delay: 3 * HOUR });
  for (const each of [ms, -ms]) {
    await step(rig, each);
    await rig.post('other', 'meanwhile');
  }
  await rig.pass(3 * HOUR - 1, HOUR);
  expect(started(rig)).not.toContain('late');
  await rig.pass(1);
  expect(started(rig)).toContain('late');
});

test('a limit is taken in order of arrival across a step back', async () => {
  const job = { limit: 'one' };
  const rig = await openRig({ limits: { one: 1 }, jobs: { a: job, b: job, c: job } });
  await rig.post('a', 'held');
  await rig.post('b', 'before');
  await step(rig, -HOUR);
  await rig.post('c', 'after');
  rig.running[0].end();
  await rig.settle();
  expect(started(rig)).toEqual(['held', 'before', 'after']);
});

test('runs from before a step back do not push later ones out of the history', async () => {
  const rig = await openRig({ history: { keep: 3 }, jobs: { job: {} } });
  for (const name of 'abcxy') {
    await (name === 'x' ? step(rig, -HOUR) : rig.pass(100));
    await rig.post('job', name);
    await rig.settle();
  }
  expect((await rig.runs('job')).map(({ event }) => event.payload).sort()).toEqual([...'cxy']);
});

test.each(['stop', 'crash'])(
  'time goes on counting for a delay after a step back and a %s',
  async (end) => {
    const rig = await openRig({ jobs: { job: {} } });
    await rig.post('job', 'late', { delay: 20_000 });
    await step(rig, -HOUR);
    if (end === 'crash') await rig.post('job', 'meanwhile');
    await rig.pass(8000, 1000);
    await rig[end]();
    await rig.pass(8000, 1000);
    await rig.start();
    await rig.pass(3999, 1000);
    expect(started(rig)).not.toContain('late');
    await rig.pass(1);
    expect(started(rig)).toContain('late');
  },
);

test.each([HOUR, -HOUR])(
  'one life with a clock that is %i ms off cuts no delay short',
  async (ms) => {
    const rig = await openRig({ jobs: { job: {} } });
    await rig.post('job', 'late', { delay: 3 * HOUR });
    for (const each of [ms, -ms]) await WAYS[1][1](rig, each);
    await rig.pass(3 * HOUR - 1, HOUR);
    expect(started(rig)).toEqual([]);
    await rig.pass(1);
    expect(started(rig)).toEqual(['late']);
  },
);

test.each(WAYS)(
  'only a cron with a star keeps its pace when the clock is set back %s',
  async (_when, change) => {
    const [star, fixed] = ['*/10 * * * * *', '10 0 0 * * *'].map((cron) => ({
      cron,
      timezone: 'UTC',
    }));
    const rig = await openRig({ jobs: { star, fixed } });
    await rig.pass(15_000, 1000);
    await change(rig, -60_000);
    await rig.pass(60_000, 1000);
    expect(await rig.runs('fixed')).toHaveLength(1);
    expect((await rig.runs('star')).length).toBeGreaterThanOrEqual(6);
  },
);
