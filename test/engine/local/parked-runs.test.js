import { expect, test } from 'vitest';
import { openRig } from '../../support/open-rig.js';

/** A durable job with one key. An event whose payload is `slow` runs until the test ends it. */
async function openJob() {
  const rig = await openRig({ jobs: { other: {} } });
  const { engine } = rig;
  const to = { job: 'Job', key: 'k' };
  const job = { rig, ran: [], slow: {} };
  engine.executor.performers.install('Job', {
    mayRunAhead: true,
    async perform({ run: { event } }) {
      job.ran.push(event.payload);
      if (event.payload === 'slow') await new Promise((end) => Object.assign(job.slow, { end }));
      const changes = event.payload === 'remover' ? [{ kind: 'remove', ...to, method: 'new' }] : [];
      return { state: 'succeeded', effects: { changes, isKept: false } };
    },
    async close() {},
  });
  job.serve = (...methods) =>
    engine.serve({ name: 'Job', concurrency: 1, retry: { attempts: 1 }, schedules: [], methods });
  job.post = (method, payload) =>
    engine.local.instances.send({ kind: 'post', ...to, type: 'post', method, payload });
  job.serve('old');
  return job;
}

test('a parked event keeps its place in its key, for when its method comes', async () => {
  const { rig, ran, post, serve, slow } = await openJob();
  await Promise.all([post('old', 'a'), post('new', 'b'), post('old', 'slow'), post('new', 'c')]);
  await rig.pass(100);
  serve('old', 'new');
  await rig.settle();
  slow.end();
  await rig.pass(100);
  expect(ran).toEqual(['a', 'slow', 'b', 'c']);
});

test('a post that comes along with the method does not get ahead of a parked event', async () => {
  const { rig, ran, post, serve } = await openJob();
  await post('new', 'a');
  await rig.pass(100);
  void post('new', 'b');
  serve('old', 'new');
  await rig.pass(100);
  expect(ran).toEqual(['a', 'b']);
});

test('an event is taken up if its method comes while its parking is being flushed', async () => {
  const { rig, ran, post, serve } = await openJob();
  await rig.settle();
  rig.disk.nextFlush = () => ({ ms: 50 });
  void post('new', 'a');
  await rig.settle();
  serve('old', 'new');
  await rig.pass(500);
  expect(ran).toEqual(['a']);
});

test('parked events that a turn has removed stay removed when their method comes', async () => {
  const { rig, ran, post, serve } = await openJob();
  await Promise.all([post('new', 'a'), post('new', 'b')]);
  await Promise.all([post('old', 'remover'), post('old', 'slow')]);
  await rig.settle();
  serve('old', 'new');
  await rig.pass(100);
  expect([ran, rig.troubles]).toEqual([['remover', 'slow'], []]);
});
