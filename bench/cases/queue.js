import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { freePort } from '../../test/support/free-port.js';
import { launch, scratchFolder, startDaemon } from '../support/scratch.js';
import { warmTime } from '../support/timing.js';

const BATCH = 500;
const KEPT = 1000;
const support = (name) => join(import.meta.dirname, '../support', name);
const range = (length) => Array.from({ length }, (_, i) => i);

/** Runs a second, where `work` sees `count` of them through to their end. */
async function perSecond(count, work) {
  return (1000 * count) / (await warmTime(work, { warmUps: 1, runs: 1 }));
}

async function startRedis() {
  const port = await freePort();
  const settings = { port, bind: '127.0.0.1', appendonly: 'yes', appendfsync: 'always', save: '' };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  const { stdout } = launch('redis-server', args, { cwd: scratchFolder() });
  for (let text = ''; !text.includes('Ready to accept'); ) text += await once(stdout, 'data');
  stdout.resume();
  return port;
}

async function throughLoopd(concurrency, count, settings) {
  const job = { handler: { module: support('idle-handler.js'), method: 'run' }, concurrency };
  const { client } = await startDaemon(scratchFolder(), { ...settings, jobs: { job } });
  let posted = 0;
  return perSecond(count, async () => {
    let runs;
    for (const end = posted + count; posted < end; posted += BATCH)
      runs = await Promise.all(range(BATCH).map((i) => client.post('job', { payload: `${i}` })));
    await client.wait(runs.at(-1).id);
    for (let ended = 0; ended < posted; ) {
      const { succeeded, ...others } = (await client.status()).jobs[0].totals;
      assert.deepEqual(others, { failed: 0, skipped: 0, cancelled: 0 });
      ended = succeeded;
    }
  });
}

async function throughBullMq(concurrency, count) {
  const [{ Queue }, port] = await Promise.all([import('bullmq'), startRedis()]);
  const queue = new Queue('job', { connection: { host: '127.0.0.1', port } });
  const args = [support('bullmq-worker.js'), port, concurrency, count];
  const { stdout } = launch(process.execPath, args);
  await once(stdout, 'data');
  const opts = { removeOnComplete: { count: KEPT } };
  return perSecond(count, async () => {
    const done = once(stdout, 'data');
    for (let posted = 0; posted < count; posted += BATCH)
      await queue.addBulk(range(BATCH).map((i) => ({ name: 'job', data: `${i}`, opts })));
    await done;
  });
}

export const cases = {
  fleet: {
    figures: [
      { title: 'Runs through a Redis fleet', unit: '/s', higherIsBetter: true, target: 0.7 },
    ],
    contenders: {
      loopd: async () =>
        throughLoopd(64, 10_000, { queue: { redis: `redis://127.0.0.1:${await startRedis()}` } }),
      BullMQ: () => throughBullMq(64, 10_000),
    },
  },
};
