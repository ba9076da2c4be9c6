import { describe, expect, test } from 'vitest';
import { Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { HOLD, note } from '../../support/site.js';

describe.runIf(hasRedis)('a slow link is not taken for a dead one', () => {
  test('when one run takes longer than stalledAfter to send', async () => {
    const proxy = await proxyTo(await startRedis());
    const fleet = new Fleet({
      big: { run: 'true' },
      held: { run: `${note('$LOOPD_ATTEMPT')}; ${HOLD}` },
    });
    const [a] = await fleet.start(proxy.url);
    const held = await a.client.post('held');
    await fleet.shared.expectOut(['1']);
    await a.client.pause('big');
    const { connections } = proxy;
    proxy.bytesPerSecond = 160_000;
    const sizes = [2 ** 20, ...Array(100).fill(2000)];
    await Promise.all(sizes.map((size) => a.client.post('big', { payload: 'x'.repeat(size) })));
    await expect.poll(() => a.runs('big', 'forwarding')).toEqual([]);
    await a.expectJob('big', { queued: sizes.length });
    fleet.shared.write({ go: '' });
    expect(await a.client.wait(held.id)).toMatchObject({ state: 'succeeded', attempt: 1 });
    expect(proxy.connections).toBe(connections);
  });

  test('when every answer takes over two seconds', async () => {
    const proxy = await proxyTo(await startRedis());
    const fleet = new Fleet(
      { job: { run: note('$LOOPD_ATTEMPT') } },
      { queue: { stalledAfter: '30s' } },
    );
    const [a] = await fleet.start(proxy.url);
    proxy.latencyMs = 1100;
    await a.client.post('job');
    await fleet.shared.expectOut(['1']);
    await a.expectStatus({ redis: 'connected', redisProblem: expect.stringMatching(/slow/) });
  });
});

describe.runIf(hasRedis)('the history of many jobs', () => {
  test('takes two requests', async () => {
    const redis = await startRedis();
    const names = Array.from({ length: 30 }, (_, i) => `job${i}`);
    const [a] = await new Fleet(
      Object.fromEntries(names.map((name) => [name, { run: ['true'] }])),
    ).start(redis.url);
    const runs = await Promise.all(names.map((name) => a.runOnce(name)));
    await redis.call('config', 'set', 'slowlog-log-slower-than', 0, 'slowlog-max-len', 100_000);
    const latest = runs.sort((x, y) => y.at - x.at || (x.id < y.id ? 1 : -1)).slice(0, 5);
    expect(await a.client.history({ limit: 5 })).toEqual(latest);
    const scripts = (await redis.call('slowlog', 'get', -1))
      .map(([, , , args]) => args)
      .filter(([name]) => /^eval/.test(name));
    expect(scripts.filter((args) => /^\{"(queues":\["|runs")/.test(args[5]))).toHaveLength(2);
  });
});

describe.runIf(hasRedis)('a link that is closed for being idle', () => {
  test('is opened again without a fuss', async () => {
    const redis = await startRedis({ timeout: 1 });
    const [a] = await new Fleet({ job: { run: 'true' } }).start(redis.url);
    await a.runOnce('job');
    const others = async () => Number(await redis.info('connected_clients')) - 1;
    await expect.poll(others).toBe(2);
    expect((await a.runOnce('job')).state).toBe('succeeded');
    expect(a.log.filter((line) => /Redis/.test(line))).toEqual([
      expect.stringMatching(/^connected/),
    ]);
  });
});
