import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../support/redis.js';
import { scratchFolder, startDaemon } from '../support/scratch.js';
import { elapsed } from '../support/timing.js';

const BATCH = 500;
const handler = { module: join(import.meta.dirname, '../support/idle-handler.js'), method: 'run' };

/** Each command in turn on `size` runs of a paused job, while another client asks for the status. */
async function selectAmong(size, isFleet) {
  const { client, config } = await startDaemon(scratchFolder(), {
    history: { keep: size },
    jobs: { job: { handler } },
    ...(isFleet && { queue: { redis: `redis://127.0.0.1:${await startRedis()}` } }),
  });
  const forwarded = async () => {
    while ((await client.history({ state: 'forwarding', limit: 1 })).length > 0) await sleep(10);
  };
  const changes = async (count, changing) => assert.equal((await changing).changed, count);
  await client.pause('job');
  const post = (_, i) => client.post('job', { path: `/inbox/${i}.${i % 2 ? 'csv' : 'txt'}` });
  for (let posted = 0; posted < size; posted += BATCH)
    await Promise.all(Array.from({ length: BATCH }, post));
  await forwarded();
  await client.count({ path: '*.csv', state: 'failed' });

  const { Client } = await import('loopd/daemon');
  const watcher = await Client.connect({ config });
  let [heap, slowest, isDone] = [0, 0, false];
  const watch = async () => {
    heap = Math.max(heap, (await watcher.status()).heapUsed / 2 ** 20);
  };
  const watching = (async () => {
    for (; !isDone; await sleep(20)) slowest = Math.max(slowest, await elapsed(watch));
  })();
  const ms = await elapsed(async () => {
    assert.equal(await client.count({ path: '*.csv' }), size / 2);
    // Every other run of a queue is the hardest to take out of it.
    await changes(size / 2, client.cancel({ path: '*.csv' }));
    await changes(size / 2, client.cancel({ job: 'job' }));
    await changes(size, client.retry({ state: 'cancelled' }));
    await forwarded();
    await changes(size, client.cancel({ job: 'job' }));
    await changes(size, client.purge({ job: 'job' }));
  });
  isDone = true;
  await watching;
  assert.equal(await client.count(), 0);
  await client.stop();
  return { ms, heap, slowest };
}

function selecting(where, isFleet) {
  return {
    mostRounds: 1,
    figures: [
      { title: `Cost of a selected run ${where}, 100,000 over 10,000`, unit: 'ratio', limit: 1.5 },
      { title: `Time for those 100,000 ${where}`, key: 'seconds', unit: 's' },
      { title: `Peak heap with them ${where}`, key: 'heap', unit: 'MB', limit: 150 },
      { title: `Peak heap with the 10,000 ${where}`, key: 'smallHeap', unit: 'MB' },
      { title: `Slowest status among 100,000 ${where}`, key: 'slowest', unit: 'ms', limit: 1000 },
    ],
    contenders: {
      async loopd() {
        const small = await selectAmong(10_000, isFleet);
        const { ms, heap, slowest } = await selectAmong(100_000, isFleet);
        const value = ms / 10 / small.ms;
        return { value, seconds: ms / 1000, heap, smallHeap: small.heap, slowest };
      },
    },
  };
}

export const cases = {
  select: selecting('on disk', false),
  'fleet-select': selecting('in Redis', true),
};
