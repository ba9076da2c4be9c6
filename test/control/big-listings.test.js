import { Redis } from 'ioredis';
import { describe, expect, test, vi } from 'vitest';
import { Listing } from '../../build/engine/runs/listing.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { freePort, running } from '../support/site.js';

vi.setConfig({ testTimeout: 180_000 });

const MIB = 2 ** 20;
/** A daemon that holds all the payloads of a test, and their JSON, dies of this. */
const env = { NODE_OPTIONS: '--max-old-space-size=96' };
const PAYLOAD = 'x'.repeat(MIB);
const ids = (runs) => runs.map(({ id }) => id);

const jobsNamed = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`job${i}`, { run: 'true' }]));

/** Posts delayed runs to the jobs in turn, and returns their ids, the latest first. */
async function fill({ client }, jobs, count, { cancel = () => false } = {}) {
  const names = Object.keys(jobs);
  const posted = [];
  for (let i = 0; i < count; i++) {
    const { id } = await client.post(names[i % names.length], { payload: PAYLOAD, delay: 1e9 });
    if (cancel(i)) await client.cancel(id);
    posted.unshift(id);
  }
  return posted;
}

async function expectBoundedListing(site, posted) {
  const runs = await site.client.history({ limit: 1000 });
  expect(ids(runs)).toEqual(posted);
  expect(runs.map(({ abridged, event }) => [abridged, event.payload.length])).toEqual(
    posted.map((_, i) => (i < 7 ? [undefined, MIB] : [true, 200])),
  );
  const shown = await site.client.show(posted.at(-1));
  expect([shown.abridged, shown.event.payload.length]).toEqual([undefined, MIB]);
}

test('a listing of big payloads is abridged past 8 MiB, and a small one is whole', async () => {
  const jobs = jobsNamed(1);
  const site = await running(jobs, { env });
  const posted = await fill(site, jobs, 64, { cancel: (i) => i % 2 });
  await expectBoundedListing(site, posted);
  const cancelled = await site.client.history({ state: 'cancelled', limit: 3 });
  expect(cancelled.map(({ event }) => event.payload.length)).toEqual([MIB, MIB, MIB]);
  const { code, stderr } = await site.loopd('history', '--limit', '1000', '--json');
  expect([code, stderr]).toEqual([0, expect.stringMatching(/"abridged".*--run ID/)]);
});

test('history, status and the metrics are bounded over many jobs', async () => {
  const [jobs, metrics] = [jobsNamed(64), await freePort()];
  const site = await running(jobs, { env, settings: { metrics } });
  const posted = await fill(site, jobs, 64, { cancel: () => true });
  await expectBoundedListing(site, posted);
  expect((await site.client.status()).jobs.map(({ last }) => last.id)).toEqual(posted.toReversed());
  expect((await fetch(`http://127.0.0.1:${metrics}/metrics`)).status).toBe(200);
});

describe.runIf(hasRedis)('on Redis', () => {
  test('big runs are forwarded and listed a few at a time', async () => {
    const [redis, jobs] = [await startRedis(), jobsNamed(1)];
    const site = await running(jobs, { env, settings: { queue: { redis: redis.url } } });
    await redis.kill();
    const posted = await fill(site, jobs, 64);
    await redis.start();
    await expect.poll(() => site.client.history({ state: 'forwarding', limit: 1 })).toEqual([]);
    await expectBoundedListing(site, posted);
  });

  test('one that has stopped answering is not waited for once for each job', async () => {
    const redis = await startRedis();
    const site = await running(jobsNamed(40), { settings: { queue: { redis: redis.url } } });
    const admin = new Redis(redis.url);
    await admin.call('client', 'pause', 1e7);
    admin.disconnect();
    expect(await site.client.history()).toEqual([]);
    expect((await site.client.status()).jobs).toHaveLength(40);
    await site.end('SIGKILL');
  });
});

describe('Listing', () => {
  const run = (at, event, more) => ({ id: `${at}`, state: 'failed', at, event, ...more });
  const listed = (limit, runs) => {
    const listing = new Listing(limit);
    for (const each of runs) listing.add(each);
    return listing.runs();
  };

  test('keeps the start of a payload, the end of the output, and characters whole', () => {
    const text = `a${'😀'.repeat(200)}z`;
    const [, last] = listed(2, [
      run(1, { payload: text, path: text }, { output: text, reason: 'short' }),
      run(2, { payload: 'x'.repeat(8 * MIB - 200) }),
    ]);
    expect(last).toMatchObject({
      event: { payload: `a${'😀'.repeat(99)}`, path: text },
      output: `${'😀'.repeat(99)}z`,
      reason: 'short',
      abridged: true,
    });
  });

  test('ends at 24 MiB and says so, the same whether it is made of runs or of listings', () => {
    const runs = Array.from({ length: 9000 }, (_, i) => run(i, { path: 'p'.repeat(4000) }));
    const direct = listed(10_000, runs);
    expect(JSON.stringify(direct).length).toBeLessThan(24.1 * MIB);
    expect(direct.length).toBeGreaterThan(6000);
    expect(ids(direct)).toEqual(ids(runs.toReversed().slice(0, direct.length)));
    expect(direct.filter(({ moreOmitted }) => moreOmitted)).toEqual([direct.at(-1)]);
    const parts = [runs.slice(1000), runs.slice(0, 1000)].flatMap((part) => listed(10_000, part));
    expect(listed(10_000, parts)).toEqual(direct);
  });
});
