import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { startRedis } from '../support/redis.js';
import { launch, scratchFolder } from '../support/scratch.js';
import { median, perSecond } from '../support/timing.js';
import { installWorkerd, startWorkerd } from '../support/workerd.js';

const BATCH = 500;
const DAY = 86_400_000;
const MILLION = 1_000_000;
const range = (length) => Array.from({ length }, (_, i) => i);
const keyOf = (i) => `key-${i}`;

/** A looper with the default options, and the way to the counter of each number. */
async function open(stateDir = scratchFolder(), redis = undefined) {
  const { DurableLooper } = await import('loopd/durable');
  const { Counter } = await import('../support/counter-handler.js');
  const looper = await DurableLooper.open({ stateDir, handlers: { Counter }, redis });
  return { looper, counter: (i) => looper.get(Counter, keyOf(i)) };
}

/** Gives `post` the numbers below `count`, a batch at a time, and waits for each batch. */
async function inBatches(count, post, size = BATCH) {
  for (let done = 0; done < count; done += size) await post(range(size).map((i) => done + i));
}

/** That `count` events, and as many to warm up, were shared evenly between the keys. */
function checkTotals(totals, keys, count) {
  assert.deepEqual(totals, Array(keys).fill((2 * count) / keys));
}

async function checkStored(stateDir, keys, count, redis) {
  const { looper, counter } = await open(stateDir, redis);
  checkTotals(await Promise.all(range(keys).map((i) => counter(i).call('total'))), keys, count);
  await looper.close();
}

const newRedis = async () => `redis://127.0.0.1:${await startRedis()}`;

async function postsToLoopd(keys, count, redis) {
  const stateDir = scratchFolder();
  const { looper, counter } = await open(stateDir, redis);
  const rate = await perSecond(count, async () => {
    await inBatches(count, (batch) =>
      Promise.all(batch.map((i) => counter(i % keys).postEvent('add', 1))),
    );
    await looper.idle();
  });
  // A call would wait its turn behind any events that were left, so the counts are asked first.
  assert.equal((await statusOf(stateDir)).totals.succeeded, 2 * count);
  await looper.close();
  await checkStored(stateDir, keys, count, redis);
  return rate;
}

async function postsToBullMq(keys, count, concurrency) {
  const [{ Queue }, port] = await Promise.all([import('bullmq'), startRedis()]);
  const queue = new Queue('job', { connection: { host: '127.0.0.1', port } });
  const worker = join(import.meta.dirname, '../support/bullmq-counter.js');
  const { stdout } = launch(process.execPath, [worker, port, concurrency, count]);
  await once(stdout, 'data');
  // loopd only counts its successes, so BullMQ keeps none either.
  const opts = { removeOnComplete: true };
  const job = (i) => ({ name: 'add', data: { key: keyOf(i % keys), amount: 1 }, opts });
  const rate = await perSecond(count, async () => {
    const done = once(stdout, 'data');
    await inBatches(count, (batch) => queue.addBulk(batch.map(job)));
    await done;
  });
  const redis = await queue.getBackend().client;
  checkTotals((await redis.hvals('totals')).map(Number), keys, count);
  return rate;
}

async function callsToLoopd(keys, count) {
  const stateDir = scratchFolder();
  const { looper, counter } = await open(stateDir);
  const caller = async (ref) => {
    for (let i = 0; i < count / keys; i++) await ref.call('add', 1);
  };
  const rate = await perSecond(count, () => Promise.all(range(keys).map(counter).map(caller)));
  await looper.close();
  await checkStored(stateDir, keys, count);
  return rate;
}

async function callsToWorkerd(keys, count, program) {
  const ask = await startWorkerd(program);
  const request = { keys: range(keys).map(keyOf), calls: count / keys };
  const rate = await perSecond(count, () => ask(request));
  checkTotals(await ask({ ...request, calls: 0 }), keys, count);
  return rate;
}

async function statusOf(stateDir) {
  const { Client } = await import('loopd/daemon');
  const client = await Client.connect({ stateDir });
  const { jobs } = await client.status();
  await client.close();
  return jobs[0];
}

/** A folder in which each of so many keys has a timer. */
async function folderOf(keys, redis) {
  const stateDir = scratchFolder();
  const { looper, counter } = await open(stateDir, redis);
  const arm = (i) => counter(i).postDelayedEvent(DAY, 'remind');
  await inBatches(keys, (batch) => Promise.all(batch.map(arm)), 5000);
  await looper.close();
  return { stateDir, keys, redis };
}

/** Up to its first answer, so that work which is only put off counts too. */
async function timeToOpen({ stateDir, keys }) {
  const start = performance.now();
  const { looper, counter } = await open(stateDir);
  assert.equal(await counter(0).hasEvents('remind'), keys > 0);
  const ms = performance.now() - start;
  await looper.close();
  return ms;
}

/** In MB, over this thread and every worker. One that no call reaches is counted with its garbage. */
async function liveHeap(counter) {
  await Promise.all(range(16).map((i) => counter(i).call('collectGarbage')));
  globalThis.gc();
  process.report.excludeNetwork = true;
  const report = process.report.getReport();
  const heaps = [report, ...report.workers].map(({ javascriptHeap }) => javascriptHeap.usedMemory);
  return heaps.reduce((a, b) => a + b) / 2 ** 20;
}

/**
 * Opens a folder, and times events for keys that are scattered over all of it. No key ever gets
 * a second, so each has to be loaded, whatever the size of the folder.
 */
async function eventsAmong({ stateDir, keys, redis }, turn) {
  const count = 5000;
  const { looper, counter } = await open(stateDir, redis);
  // A prime step comes to every key once before it comes to any again.
  const scattered = (i) => counter(((2 * count * turn + i) * 7919) % keys);
  const before = await statusOf(stateDir);
  let sent = 0;
  const rate = await perSecond(count, async () => {
    await inBatches(count, (batch) =>
      Promise.all(batch.map(() => scattered(sent++).postEvent('addAndRemind', 1))),
    );
    await looper.idle();
  });
  const { delayed, totals } = await statusOf(stateDir);
  assert.deepEqual([delayed, totals.succeeded - before.totals.succeeded], [keys, sent]);
  const heap = await liveHeap(counter);
  for (let i = 0; i < sent; i += 97) assert.equal(await scattered(i).call('total'), 1);
  await looper.close();
  return { cost: 1 / rate, heap };
}

/** For each folder, what `measure` gave in each turn. The folders alternate, since the machine drifts. */
async function byTurns(turns, folders, measure) {
  const results = folders.map(() => []);
  for (const turn of range(turns))
    for (const [i, folder] of folders.entries()) results[i].push(await measure(folder, turn));
  return results;
}

const costOf = (turns) => median(turns.map(({ cost }) => cost));

async function manyKeys() {
  const [empty, tenth, full] = [
    await folderOf(0),
    await folderOf(MILLION / 10),
    await folderOf(MILLION),
  ];
  const [openEmpty, openFull] = await byTurns(7, [empty, full], timeToOpen);
  const [few, many] = await byTurns(5, [tenth, full], eventsAmong);
  return {
    open: median(openFull) / median(openEmpty),
    heap: Math.max(...many.map(({ heap }) => heap)),
    growth: costOf(many) / costOf(few),
  };
}

/** The bytes by which some work has grown a Redis, for each of `count` things. */
async function bytesEach(url, count, work) {
  const { Redis } = await import('ioredis');
  const client = new Redis(url);
  const used = async () => {
    const info = await client.info('memory');
    const [all, buffered] = ['used_memory', 'mem_aof_buffer'].map(
      (name) => RegExp(`^${name}:(\\d+)`, 'm').exec(info)[1],
    );
    return all - buffered;
  };
  const before = await used();
  await work();
  const bytes = ((await used()) - before) / count;
  client.disconnect();
  return bytes;
}

async function manyKeysInRedis() {
  const [small, large, other] = [await newRedis(), await newRedis(), await newRedis()];
  const tenth = await folderOf(MILLION / 10, small);
  let full;
  const waiting = await bytesEach(large, MILLION, async () => {
    full = await folderOf(MILLION, large);
  });
  const [few, many] = await byTurns(5, [tenth, full], eventsAmong);
  const idle = await bytesEach(other, MILLION / 10, async () => {
    const { looper, counter } = await open(scratchFolder(), other);
    await inBatches(MILLION / 10, (batch) =>
      Promise.all(batch.map((i) => counter(i).postEvent('add', 1))),
    );
    await looper.idle();
    await looper.close();
  });
  return { growth: costOf(many) / costOf(few), waiting, idle };
}

const rateRow = (title, target) => [{ title, unit: '/s', higherIsBetter: true, target }];

export const cases = {
  'durable-posts': {
    figures: rateRow('Durable events over 1,000 keys', 3),
    contenders: {
      loopd: () => postsToLoopd(1000, 20_000),
      BullMQ: () => postsToBullMq(1000, 10_000, 64),
    },
  },
  'durable-posts-1': {
    figures: rateRow('Durable events for one key', 5),
    contenders: {
      loopd: () => postsToLoopd(1, 5000),
      BullMQ: () => postsToBullMq(1, 2500, 1),
    },
  },
  'durable-calls': {
    setUp: installWorkerd,
    figures: rateRow('Durable calls, 64 callers with a key each', 5),
    contenders: {
      loopd: () => callsToLoopd(64, 64 * 200),
      workerd: (program) => callsToWorkerd(64, 64 * 50, program),
    },
  },
  'durable-calls-1': {
    setUp: installWorkerd,
    figures: rateRow('Durable calls, one caller', 0.6),
    contenders: {
      loopd: () => callsToLoopd(1, 2500),
      workerd: (program) => callsToWorkerd(1, 2500, program),
    },
  },
  'durable-keys': {
    isRunOnce: true,
    mostRounds: 1,
    figures: [
      {
        title: 'Open with a million keys and timers over open with none',
        unit: 'ratio',
        key: 'open',
        limit: 1.5,
      },
      { title: 'Heap of all threads with those keys', unit: 'MB', key: 'heap', limit: 100 },
      {
        title: 'Cost of a durable event, 1 M keys over 100,000',
        unit: 'ratio',
        key: 'growth',
        limit: 1.5,
      },
    ],
    contenders: { loopd: manyKeys },
  },
  'fleet-posts': {
    figures: rateRow('Durable events over 1,000 keys, through Redis', 1),
    contenders: {
      loopd: async () => postsToLoopd(1000, 20_000, await newRedis()),
      BullMQ: () => postsToBullMq(1000, 10_000, 64),
    },
  },
  'fleet-posts-1': {
    figures: rateRow('Durable events for one key, through Redis', 2),
    contenders: {
      loopd: async () => postsToLoopd(1, 5000, await newRedis()),
      BullMQ: () => postsToBullMq(1, 2500, 1),
    },
  },
  'fleet-keys': {
    isRunOnce: true,
    mostRounds: 1,
    figures: [
      {
        title: 'Cost of an event in Redis, 1 M keys waiting over 100,000',
        unit: 'ratio',
        key: 'growth',
        limit: 1.5,
      },
      { title: 'Redis memory for a key with a small state', unit: 'B', key: 'idle' },
      { title: 'Redis memory for a key with a timer', unit: 'B', key: 'waiting' },
    ],
    contenders: { loopd: manyKeysInRedis },
  },
};
