import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../support/redis.js';
import { launch, scratchFolder, startDaemon } from '../support/scratch.js';
import { elapsed, perSecond, warmTime } from '../support/timing.js';

const BATCH = 500;
const KEPT = 1000;
const support = (name) => join(import.meta.dirname, '../support', name);
const range = (length) => Array.from({ length }, (_, i) => i);

const handler = { module: support('idle-handler.js'), method: 'run' };

async function throughLoopd(concurrency, count, settings) {
  const job = { handler, concurrency };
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

/** The least that a durable queue can do: three writes for a run, no index, and `concurrency` runs to a commit. */
async function throughLmdb(concurrency, count) {
  const { open } = await import('lmdb');
  const path = join(scratchFolder(), 'runs.mdb');
  const store = open({ path, encoding: 'json', overlappingSync: false });
  let last = 0;
  const write = (from, length, state) => {
    for (let id = from; id < Math.min(from + length, last); id++)
      store.putSync(id, { id, job: 'job', state, at: Date.now(), payload: `${id}` });
  };
  const rate = await perSecond(count, () => {
    for (const end = last + count; last < end; ) {
      const first = last;
      last += BATCH;
      store.transactionSync(() => write(first, BATCH, 'queued'));
      store.transactionSync(() => write(first, concurrency, 'running'));
      for (let id = first; id < last; id += concurrency)
        store.transactionSync(() => {
          write(id, concurrency, 'succeeded');
          write(id + concurrency, concurrency, 'running');
        });
    }
  });
  assert.equal(
    store.getRange().filter(({ value }) => value.state === 'succeeded').asArray.length,
    last,
  );
  return rate;
}

/** The mean time of a status while 100 runs a second flow, and strace holds up each flush. */
async function statusTime(flushMs) {
  const delay = flushMs ? ['-e', `inject=fdatasync:delay_exit=${flushMs}ms`] : [];
  const via = [
    'strace',
    '-DfqqZ',
    '-o',
    '/dev/null',
    '--seccomp-bpf',
    '-e',
    'trace=fdatasync',
    ...delay,
  ];
  const { client } = await startDaemon(
    scratchFolder(),
    { jobs: { job: { handler, concurrency: 64 } } },
    via,
  );
  assert((await elapsed(() => client.post('job'))) >= flushMs);
  const runs = [];
  const flow = setInterval(() => runs.push(client.post('job')), 10);
  const times = [];
  for (const i of range(400))
    times.push(await sleep(3 + (i % 11)).then(() => elapsed(() => client.status())));
  clearInterval(flow);
  assert.equal((await client.wait((await runs.at(-1)).id)).state, 'succeeded');
  return times.slice(100).reduce((a, b) => a + b) / 300;
}

/** The time for 5,000 runs to be posted and for 5,000 to end, with `size` waiting and as many kept. */
async function timeAmong(size) {
  const jobs = { job: { handler, concurrency: 64 } };
  const { client } = await startDaemon(scratchFolder(), { history: { keep: size }, jobs });
  const post = async (count) => {
    const ids = [];
    while (ids.length < count)
      ids.push(...(await Promise.all(range(BATCH).map(async () => (await client.post('job')).id))));
    return ids;
  };
  const runThrough = async (id) => {
    await client.resume('job');
    assert.equal((await client.wait(id)).state, 'succeeded');
    await client.pause('job');
  };
  await client.pause('job');
  const ids = await post(2 * size + 20_000);
  let done = size + 5000;
  await runThrough(ids[done]);
  const work = async () => {
    await post(5000);
    done += 5000;
    await runThrough(ids[done]);
  };
  return warmTime(work, { warmUps: 0 });
}

/** The time of 2,000 runs while each of so many jobs has runs waiting for one limit. */
async function timeAtLimit(count) {
  const names = range(count).map((i) => `job-${i}`);
  const jobs = Object.fromEntries(names.map((name) => [name, { run: ['true'], limit: 'one' }]));
  const hold = { run: ['sleep', '600'], limit: 'one' };
  const { client } = await startDaemon(scratchFolder(), {
    limits: { one: 1 },
    jobs: { ...jobs, hold },
  });
  const { id } = await client.post('hold');
  const runs = await Promise.all(range(2500 + count).map((i) => client.post(names[i % count])));
  await client.cancel(id);
  await client.wait(runs[500].id);
  return elapsed(async () => assert.equal((await client.wait(runs[2500].id)).state, 'succeeded'));
}

function durableRuns(concurrency, count, target) {
  const title = `Durable runs, ${concurrency} at once`;
  return {
    figures: [{ title, unit: '/s', higherIsBetter: true, against: ['BullMQ'], target }],
    contenders: {
      loopd: () => throughLoopd(concurrency, count),
      BullMQ: () => throughBullMq(concurrency, count),
      'bare LMDB': () => throughLmdb(concurrency, count),
    },
  };
}

export const cases = {
  'runs-64': durableRuns(64, 20_000, 2),
  'runs-1': durableRuns(1, 2500, 0.75),
  'runs-growth': {
    mostRounds: 1,
    figures: [
      { title: 'Cost of a run, 100,000 waiting and kept over 10,000', unit: 'ratio', limit: 1.5 },
    ],
    contenders: { loopd: async () => (await timeAmong(100_000)) / (await timeAmong(10_000)) },
  },
  'limit-growth': {
    mostRounds: 1,
    figures: [
      { title: 'Cost of a run, 5,000 jobs waiting on a limit over 50', unit: 'ratio', limit: 1.5 },
    ],
    contenders: { loopd: async () => (await timeAtLimit(5000)) / (await timeAtLimit(50)) },
  },
  'slow-disk': {
    figures: [{ title: 'A status while each flush takes 50 ms', unit: 'ms', target: 1 / 1.5 }],
    contenders: { loopd: () => statusTime(50), 'a fast disk': () => statusTime(0) },
  },
  fleet: {
    figures: [
      { title: 'Runs through a Redis fleet', unit: '/s', higherIsBetter: true, target: 0.8 },
    ],
    contenders: {
      loopd: async () =>
        throughLoopd(64, 10_000, { queue: { redis: `redis://127.0.0.1:${await startRedis()}` } }),
      BullMQ: () => throughBullMq(64, 10_000),
    },
  },
};
