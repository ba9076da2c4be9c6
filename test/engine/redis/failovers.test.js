import { describe, expect, onTestFinished, test } from 'vitest';
import { expectNoRepeats, Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import {
  PASSWORD,
  PRIMARY,
  startCluster,
  startSentinelGroup,
} from '../../support/redis-servers.js';
import { HOLD, note } from '../../support/site.js';

const JOBS = {
  tick: { every: '250ms', run: 'echo $LOOPD_TIME >> tick' },
  job: { run: note('$LOOPD_PAYLOAD') },
  held: { run: HOLD },
};

async function startReplicaOf({ port }) {
  const replica = await startRedis({ replicaof: `127.0.0.1 ${port}` });
  await expect.poll(() => replica.info('master_link_status')).toBe('up');
  return replica;
}

describe.runIf(hasRedis)('a failover', () => {
  test('behind one address is followed when the old primary answers READONLY', async () => {
    const first = await startRedis();
    const [second, proxy] = [await startReplicaOf(first), await proxyTo(first)];
    const fleet = new Fleet(JOBS);
    const [a] = await fleet.start(proxy.url);
    await second.call('replicaof', 'no', 'one');
    await first.call('replicaof', '127.0.0.1', second.port);
    await a.expectStatus({ redis: 'away', redisProblem: expect.stringMatching(/READONLY/) });
    await a.client.post('job', { payload: 'meanwhile' });
    proxy.target = second.port;
    await fleet.shared.expectOut(['meanwhile']);
    await fleet.moreLines('tick', 2);
  });

  test('to a replica that lags repeats no run or slot that a live daemon has had', async () => {
    const first = await startRedis();
    const [second, proxy] = [await startReplicaOf(first), await proxyTo(first)];
    const fleet = new Fleet(JOBS);
    const [a, b] = await fleet.start(proxy.url, proxy.url);
    for (const job of ['job', 'held']) await a.client.pause(job);
    const [ended, held] = [await a.forward('job', { payload: 'once' }), await a.forward('held')];
    await expect.poll(() => second.call('exists', `loopd:held:${held.id}`)).toBe(1);
    await second.call('replicaof', 'no', 'one');

    // The replica hears nothing of this.
    for (const job of ['job', 'held']) await b.client.resume(job);
    await a.client.wait(ended.id);
    await expect.poll(() => a.client.show(held.id)).toMatchObject({ state: 'running' });
    await fleet.moreLines('tick', 2);
    proxy.target = second.port;
    await first.kill();
    await a.runOnce('job', 'after');
    await fleet.moreLines('tick', 2);
    fleet.shared.write({ go: '' });
    expect(await b.client.wait(held.id)).toMatchObject({ state: 'succeeded', attempt: 1 });
    expect([...a.log, ...b.log].filter((line) => /^started: post/.test(line))).toHaveLength(3);
    expect(await b.client.show(ended.id)).toMatchObject({ state: 'succeeded', attempt: 1 });
    expectNoRepeats(fleet.shared.lines('tick'));
  });

  test.each(['is killed', 'is still up'])(
    'by a sentinel is followed, if the primary %s',
    async (how) => {
      const group = await startSentinelGroup(onTestFinished);
      const gone = await startRedis();
      await gone.kill();
      const config = { ...group.config, sentinels: [gone.address, ...group.config.sentinels] };
      const fleet = new Fleet(JOBS, { queue: { stalledAfter: '30s' } });
      const [a, b] = await fleet.start(config, config);
      const held = await a.client.post('held');
      await a.expectJob('held', { running: 1 });
      const [first, second] = group.servers;
      await (/killed/.test(how)
        ? first.kill()
        : group.sentinel.call('sentinel', 'failover', PRIMARY));
      await expect.poll(() => a.log.filter((line) => /^connected/.test(line))).toHaveLength(2);
      const { id } = await a.runOnce('job', 'after');
      expect(await second.call('exists', `loopd:job:${id}`)).toBe(1);
      await fleet.moreLines('tick', 2);
      fleet.shared.write({ go: '' });
      expect(await b.client.wait(held.id)).toMatchObject({ state: 'succeeded', attempt: 1 });
      expectNoRepeats(fleet.shared.lines('tick'));
      expect(a.log.join()).not.toMatch('hunter2');
    },
  );
});

describe.runIf(hasRedis)('a cluster', () => {
  test('is found from any node, and followed when the keys move and that node is gone', async () => {
    const nodes = await startCluster(onTestFinished);
    const slot = await nodes[0].call('cluster', 'keyslot', '{loopd}');
    const owner = nodes.find(({ from, to }) => slot >= from && slot < to);
    const [seed, heir] = nodes.filter((node) => node !== owner);
    const fleet = new Fleet(JOBS);
    const byHost = { nodes: [{ host: '127.0.0.1', port: seed.port }], password: PASSWORD };
    const [a, b] = await fleet.start(byHost, { nodes: nodes.map(({ url }) => url) });
    await a.runOnce('job', 'before');

    const mistaken = await fleet.machine(owner.url).start();
    await mistaken.expectStatus({
      redis: 'away',
      redisProblem: expect.stringMatching(/node of a cluster.*nodes/),
    });
    expect(mistaken.log.filter((line) => /Redis/.test(line))).toHaveLength(1);
    await mistaken.end('SIGTERM');

    for (const node of nodes)
      await node.call('config', 'set', 'cluster-require-full-coverage', 'no');
    await seed.kill();
    await heir.call('cluster', 'setslot', slot, 'importing', owner.id);
    await owner.call('cluster', 'setslot', slot, 'migrating', heir.id);
    await b.expectStatus({ redisProblem: expect.stringMatching(/moving/) });
    await a.client.post('job', { payload: 'meanwhile' });
    const keys = await owner.call('cluster', 'getkeysinslot', slot, 10_000);
    await owner.call(
      'migrate',
      '127.0.0.1',
      heir.port,
      '',
      0,
      5000,
      'auth',
      PASSWORD,
      'keys',
      ...keys,
    );
    for (const node of [heir, owner]) await node.call('cluster', 'setslot', slot, 'node', heir.id);
    await fleet.shared.expectOut(['before', 'meanwhile']);
    await a.runOnce('job', 'after');
    await fleet.moreLines('tick', 2);
    expectNoRepeats(fleet.shared.lines('tick'));
  });
});
