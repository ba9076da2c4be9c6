// What a write changes in memory is undone with it, and nothing is decided by a write in flight.
import { expect, test } from 'vitest';
import { LoopdError } from '../../build/base/errors.js';
import { Memory } from '../../build/engine/store/memory.js';
import { openRig } from '../support/open-rig.js';
import { START } from '../support/rig.js';

const FULL = { code: 'STORE_FAILED' };

async function whileFull(rig, work) {
  const { nextFlush } = rig.disk;
  rig.disk.nextFlush = () => ({ isRefused: true });
  await work();
  rig.disk.nextFlush = nextFlush;
}

const slow = (rig) => Object.assign(rig.disk, { nextFlush: () => ({ ms: 700 }) });

test.each([
  ['throttle', { throttle: '1h' }],
  ['everyNth', { everyNth: 2 }],
  ['once', { once: true }],
  ['ifChanged', { ifChanged: true }],
])('an event that was refused has not counted for %s', async (guard, job) => {
  const rig = await openRig({ jobs: { job } });
  if (guard === 'everyNth') await rig.post('job', 'first');
  await whileFull(rig, () => expect(rig.post('job', 'x')).rejects.toMatchObject(FULL));
  expect(await rig.post('job', 'x')).toMatchObject({ state: 'queued' });
  expect(await rig.post('job', 'x')).toMatchObject({ state: 'skipped' });
});

test('the throttled alert of a failure that met a full disk runs once there is room', async () => {
  const rig = await openRig({ jobs: { job: { onFailure: 'alert' }, alert: { throttle: '1h' } } });
  await rig.post('job', 'held');
  await whileFull(rig, async () => {
    rig.running[0].end({ state: 'failed' });
    await rig.pass(2500);
  });
  await rig.pass(1000);
  expect(await rig.runs('alert')).toMatchObject([{ state: 'succeeded' }]);
});

test.each([
  ['cancel', (rig, id) => rig.cancel(id)],
  ['pause', (rig) => rig.engine.setPaused('b', true)],
])('a %s that was refused leaves the job in line for its limit', async (_what, ask) => {
  const job = { limit: 'one' };
  const rig = await openRig({ limits: { one: 1 }, jobs: { a: job, b: job, c: job } });
  await rig.post('a', 'held');
  const { id } = await rig.post('b');
  await rig.post('c');
  await whileFull(rig, () => expect(ask(rig, id)).rejects.toMatchObject(FULL));
  rig.running[0].end();
  await rig.settle();
  expect(rig.attempts.map(({ event }) => event.job)).toEqual([...'abc']);
});

test('a full disk is tried once a second, however many runs wait to start', async () => {
  const rig = await openRig({ jobs: { job: { concurrency: 3 } } });
  await Promise.all(Array.from({ length: 6 }, () => rig.post('job', 'held')));
  const { commits } = rig.disk;
  await whileFull(rig, async () => {
    for (const { end } of rig.running) end();
    await rig.pass(5500);
  });
  expect(rig.disk.commits - commits).toBe(6);
  await rig.pass(500);
  expect(rig.running).toHaveLength(3);
});

test('a write that refuses after it has made changes is undone, and the others are kept', async () => {
  const { database } = (await openRig({ jobs: {} })).engine;
  const [marks, count] = [database.table('marks'), new Memory(0)];
  const write = (key) =>
    database.write((tx) => {
      tx.put(marks, key, 1);
      count.set(tx, count.get(tx) + 1);
      if (key === 'b') throw new LoopdError('LIMIT', 'no');
      return count.get(tx);
    });
  expect(await Promise.allSettled([...'abc'].map(write))).toMatchObject([
    { value: 1 },
    { reason: { code: 'LIMIT' } },
    { value: 2 },
  ]);
  expect([...marks.getKeys()]).toEqual(['a', 'c']);
});

test.each([
  ['changes', { debounce: '2s' }],
  ['drops', {}],
])('a batch that is being flushed when a reload %s its debounce runs', async (_what, job) => {
  const rig = await openRig({ jobs: { job: { debounce: '1s' } } });
  await rig.settle();
  slow(rig);
  void rig.post('job');
  await rig.pass(100);
  await rig.reload({ jobs: { job } });
  await rig.pass(6000);
  expect(await rig.runs('job')).toMatchObject([{ state: 'succeeded' }]);
});

test.each([
  ['is being flushed', '1000ms', '3000ms', (rig) => slow(rig) && rig.pass(11_100)],
  ['is due and has not fired', '1000ms', '500ms', (rig) => rig.clock.stall(11_100)],
  ['is waiting out a longer delay', '3000ms', '500ms', (rig) => rig.pass(11_100)],
])(
  'a slot or a date that %s when its jitter changes runs once',
  async (_what, old, next, reach) => {
    const timed = { cron: '10 0 0 * * *', at: new Date(START + 10_000).toISOString() };
    const job = (jitter) => ({ job: { ...timed, timezone: 'UTC', onBusy: 'queue', jitter } });
    const rig = await openRig({ jobs: job(old) });
    await rig.settle();
    const [config, reload] = [job(next), () => rig.finish(rig.reload({ jobs: config }))];
    const reached = reach(rig);
    await (reached ? reached.then(reload) : reload());
    await rig.pass(8000);
    const runs = (await rig.runs('job')).map(({ event, state }) => `${event.type} ${state}`);
    expect(runs.sort()).toEqual(['at succeeded', 'cron succeeded']);
  },
);

test('a jitter that the disk refused to note still counts when it is shortened', async () => {
  const config = (jitter) => ({ jobs: { job: { cron: '*/10 * * * * *', jitter } } });
  const rig = await openRig({ jobs: {} });
  await whileFull(rig, () => rig.reload(config('4000ms')));
  await rig.pass(12_000);
  await rig.reload(config('1000ms'));
  await rig.pass(1000);
  expect(await rig.runs('job')).toMatchObject([{ state: 'succeeded' }, { state: 'succeeded' }]);
});
