import { Client, Daemon } from 'loopd/daemon';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Fleet, hasRedis, proxyTo, startRedis } from '../support/redis.js';
import { HOLD, note, running, Site } from '../support/site.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const postMany = (client, count, optionsOf = () => ({})) =>
  Promise.all(range(count).map((i) => client.post('job', optionsOf(i))));
const settled = (client) => expect.poll(() => client.count({ state: 'forwarding' })).toBe(0);

describe.each(['on disk', ...(hasRedis ? ['in Redis'] : [])])('%s', (place) => {
  const start = async (jobs, settings) => {
    if (place === 'on disk') return running(jobs, { settings });
    const site = await running(jobs, {
      settings: { ...settings, queue: { redis: (await startRedis({ appendonly: 'no' })).url } },
    });
    await expect.poll(() => site.client.status()).toMatchObject({ redis: 'connected' });
    return site;
  };

  test("a key's runs are retried once each, in the order in which they came", async () => {
    const site = await start({ job: { run: `${note('$LOOPD_PAYLOAD')}; exit 1` } });
    const { client } = site;
    await client.pause('job');
    const runs = [];
    // Their ids are digests, and they end in the other order.
    for (const i of range(8)) {
      runs.push(await client.post('job', { payload: `${i}`, key: 'k', id: `${i}` }));
      await expect.poll(() => Date.now(), { interval: 1 }).toBeGreaterThan(runs[i].event.time);
    }
    await settled(client);
    for (const { id } of runs.toReversed()) await client.cancel(id);
    await client.resume('job');
    const retried = await client.retry({ state: ['cancelled', 'failed'] });
    expect(retried).toEqual({ changed: 8, left: {} });
    await client.wait(runs[7].id);
    expect(site.lines()).toEqual(range(8).map(String));
  });

  test('a cancel starts none of the runs that it ends, and waits for those that were running', async () => {
    const site = await start({ job: { run: `${note('$LOOPD_PAYLOAD')}; ${HOLD}` } });
    await postMany(site.client, 600, (i) => ({ payload: `${i}`, key: i % 2 ? 'k' : undefined }));
    await expect.poll(() => site.lines()).toHaveLength(1);
    expect(await site.client.cancel({ job: 'job' })).toEqual({ changed: 600, left: {} });
    expect([await site.client.count({ state: 'cancelled' }), site.lines().length]).toEqual([
      600, 1,
    ]);
  });

  test('runs with one time are each met once, over many pages', async () => {
    const { client } = await start({ job: { run: 'true' } }, { history: { keep: 5000 } });
    const at = Date.now() + 3_600_000;
    await postMany(client, 1100, (i) => ({ at, path: `/${i}.${i % 100 ? 'txt' : 'csv'}` }));
    await settled(client);
    expect(await client.count({ path: '*.csv' })).toBe(11);
    expect((await client.cancel({ all: true })).changed).toBe(1100);
    const whole = await client.history({ path: '*.csv' });
    const first = await client.history({ path: '*.csv', limit: 6 });
    const rest = await client.history({ path: '*.csv', before: first.at(-1) });
    expect([whole.length, [...first, ...rest]]).toEqual([11, whole]);
    expect((await client.purge({ path: '*.txt' })).changed).toBe(1089);
    expect(await client.history()).toEqual(whole);
  });

  test('a purge leaves the status and the memory of ids sound, and tells subscribers', async () => {
    const site = await start({ job: { run: 'exit $LOOPD_PAYLOAD' } });
    const { client } = site;
    const status = async () => (await client.job('job')).status;
    await site.runOnce('job', '1');
    await client.wait((await client.post('job', { payload: '0', id: 'once' })).id);
    const notices = await client.subscribe({ job: 'job' });
    await client.purge({ state: 'succeeded' });
    for await (const { type } of notices) if (type === 'job') break;
    expect((await status()).failing).toBeUndefined();
    const again = await client.post('job', { payload: '0', id: 'once' });
    expect(again.state).toBe('skipped');
    const { id } = await site.runOnce('job', '2');
    expect((await status()).failing).toBe(id);
    await client.purge({ exitCode: 2 });
    const { failing, totals } = await status();
    expect([failing, totals]).toMatchObject([id, { failed: 2, succeeded: 1 }]);
    await expect(client.show(id)).rejects.toMatchObject({ code: 'NOT_FOUND' });
  });
});

test('a signal stops a change, which leaves a job that has gone from the config', async () => {
  const site = new Site({ history: { keep: 5000 }, jobs: { job: { run: 'true' } } });
  const config = site.at('loopd.yaml');
  // In this process, so that the daemon cannot finish while the client waits for a core.
  const daemon = await Daemon.start({ config });
  onTestFinished(() => daemon.stop());
  const client = await Client.connect({ config });
  await client.pause('job');
  await postMany(client, 4000);
  const stop = new AbortController();
  const onProgress = ({ changed }) => changed > 0 && stop.abort();
  const error = await client.cancel({ all: true, onProgress, signal: stop.signal }).catch((e) => e);
  const cancelled = await client.count({ state: 'cancelled' });
  expect([error.code, error.message]).toEqual([
    'CANCELLED',
    `It was interrupted. ${cancelled} runs were cancelled. It is safe to ask again`,
  ]);
  expect((await client.cancel({ all: true })).changed).toBe(4000 - cancelled);

  site.configure({ history: { keep: 5000 }, jobs: {} });
  await client.reload();
  expect(await client.retry({ job: 'job', state: 'cancelled' })).toEqual({
    changed: 0,
    left: { jobRemoved: 4000 },
  });
});

describe.runIf(hasRedis)('in a fleet', () => {
  test("a schedule's coming slot is left alone, and another machine's run is ended", async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: { every: '1h', run: `${note('on')}; ${HOLD}` } });
    const [a] = await fleet.start(redis.url);
    const { id } = await a.client.post('job');
    await fleet.shared.expectOut(['on']);
    const [b] = await fleet.start(redis.url);
    const slots = await b.client.history({ state: 'delayed' });
    const left = { scheduled: 1 };
    expect(await b.client.retry({ state: 'delayed' })).toEqual({ changed: 0, left });
    expect(await b.client.cancel({ all: true })).toEqual({ changed: 1, left });
    expect((await b.client.show(id)).state).toBe('cancelled');
    expect(await b.client.history({ state: 'delayed' })).toEqual(slots);
  });

  test('runs leave the middle of a long queue, with LSET or without', async () => {
    const redis = await startRedis({ appendonly: 'no' });
    const [{ client }] = await new Fleet({ job: { run: 'true' } }).start(redis.url);
    await client.pause('job');
    const runs = await postMany(client, 2100, (i) => ({ path: `/${i % 3}` }));
    await settled(client);
    const expectLeft = async (isLeft) =>
      expect((await redis.call('lrange', 'loopd:job:wait', 0, -1)).reverse()).toEqual(
        runs.filter((_, i) => isLeft(i % 3)).map(({ id }) => id),
      );
    await client.cancel({ path: '/0' });
    await expectLeft((rest) => rest > 0);
    expect(await redis.call('info', 'commandstats')).toContain('lset:calls=700,');
    await redis.call('acl', 'setuser', 'default', '-lset');
    await client.cancel({ path: '/1' });
    await expectLeft((rest) => rest > 1);
  });

  test('with Redis away, a part does not pass for the whole', async () => {
    const proxy = await proxyTo(await startRedis());
    const [a] = await new Fleet({ job: { run: 'true' } }).start(proxy.url);
    const { client } = a;
    await client.pause('job');
    await postMany(client, 3);
    await settled(client);
    proxy.holdFrom(/"place":"wait","hash"/);
    const away = { code: 'REDIS_AWAY' };
    await expect(client.cancel({ all: true })).rejects.toMatchObject({
      ...away,
      message: expect.stringContaining('At least 0 runs were cancelled'),
    });
    await expect(client.count()).rejects.toMatchObject(away);
    await expect(client.history({ since: 0 })).rejects.toMatchObject(away);
    await expect(client.purge({ all: true, dryRun: true })).rejects.toMatchObject(away);
    await client.post('job');
    expect((await client.cancel({ state: 'forwarding' })).changed).toBe(1);
    proxy.release();
    await a.expectStatus({ redis: 'connected' });
    await client.cancel({ all: true });
    expect(await client.count({ state: 'cancelled' })).toBe(4);
  });
});
