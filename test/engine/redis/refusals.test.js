import { describe, expect, test } from 'vitest';
import { SCRIPT_COMMANDS } from '../../../build/engine/redis/scripts/script.js';
import '../../../build/engine/redis/redis-queue.js';
import { documentedAcl } from '../../support/queues.js';
import { Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { HOLD, note } from '../../support/site.js';

const LOCAL = { socket: 'in.sock', onBusy: 'skip', run: 'true' };

const asUser = (redis) => `redis://loopd:PASSWORD@${redis.address}`;

describe.runIf(hasRedis)('an ACL', () => {
  test('of the manual allows all that a fleet does, and nothing that it never uses', async () => {
    const redis = await startRedis();
    await redis.call('acl', 'setuser', ...documentedAcl);
    const fleet = new Fleet(
      {
        tick: { every: '200ms', run: 'echo >> tick' },
        held: { run: HOLD },
        flaky: { run: 'exit 1', retry: { attempts: 2, backoff: '10ms' } },
        dated: { at: '2020-01-01', catchUp: true, run: 'true' },
      },
      { history: { keep: 2 } },
    );
    const [a, b] = await fleet.start(asUser(redis), asUser(redis));
    await a.client.pause('held');
    const [first, second] = [await a.forward('held'), await a.forward('held')];
    await b.client.resume('held');
    await b.expectJob('held', { running: 1 });
    for (const { id } of [second, first])
      expect(await b.client.cancel(id)).toMatchObject({ state: 'cancelled' });
    const failed = await a.runOnce('flaky');
    await b.client.retry(failed.id);
    expect(await a.client.wait(failed.id)).toMatchObject({ state: 'failed', attempt: 4 });
    await a.expectStates('dated', ['succeeded']);
    await fleet.moreLines('tick', 3);
    // One listing may lack a run that is pruned while it is read.
    await expect.poll(() => a.runs('tick', 'succeeded')).toHaveLength(2);
    await a.setJobs({}).client.reload();
    await b.expectJob('tick', { name: 'tick', running: 0 });

    const refused = (await redis.call('acl', 'log', 100)).map((entry) => entry[7]);
    expect(new Set(refused)).toEqual(new Set(['info', 'config|get']));
    const needed = [...SCRIPT_COMMANDS, 'eval', 'evalsha', 'xread'];
    expect(documentedAcl.filter((rule) => rule.startsWith('+')).sort()).toEqual(
      needed.map((command) => `+${command.toLowerCase()}`).sort(),
    );
  });

  test('that refuses INFO is enough, and one that lacks a command is told which', async () => {
    const redis = await startRedis();
    const allow = (...rules) => redis.call('acl', 'setuser', 'loopd', ...rules);
    await allow('on', '>PASSWORD', '~*', '+@all', '-@dangerous');
    const [a] = await new Fleet({ job: { run: 'true' }, local: LOCAL }).start(asUser(redis));
    expect((await a.runOnce('job')).state).toBe('succeeded');

    const commands = [...SCRIPT_COMMANDS, 'xread'].map((command) => command.toLowerCase()).sort();
    await allow(...commands.map((command) => `-${command}`));
    const advice = `Add ${commands.map((command) => `+${command}`).join(' ')}`;
    await a.expectStatus({ redis: 'away', redisProblem: expect.stringContaining(advice) });
    const { id } = await a.client.post('job');
    expect((await a.runOnce('local')).state).toBe('succeeded');
    await allow('+@all', 'resetkeys', '~other:*');
    await a.expectStatus({ redisProblem: expect.stringMatching(/keys.*Add ~loopd:\*/) });
    // With the keys still refused, since a connection that is signed in outlasts its password.
    await allow('resetpass', '>another');
    await a.expectStatus({ redisProblem: expect.stringMatching(/WRONGPASS/) });
    await allow('~*', '>PASSWORD');
    expect((await a.client.wait(id)).state).toBe('succeeded');
    expect(a.daemon.stderr).toBe('');
  });
});

describe.runIf(hasRedis)('the daemon goes on', () => {
  test('when Redis is busy with a script at a reload', async () => {
    const redis = await startRedis({ 'busy-reply-threshold': 50 });
    const [a] = await new Fleet({ local: LOCAL }).start(redis.url);
    const script = redis.call('eval', 'while true do end', 0).catch(() => {});
    await expect.poll(() => redis.call('get', 'x').catch(String)).toMatch('BUSY');
    await a.setJobs({ local: LOCAL, added: { run: 'true' } }).client.reload();
    const { id } = await a.client.post('added');
    expect((await a.runOnce('local')).state).toBe('succeeded');
    await a.expectStatus({ redis: 'away', redisProblem: expect.stringMatching(/BUSY/) });
    expect((await a.end('SIGTERM')).code).toBe(0);
    await a.start();
    await redis.call('script', 'kill');
    await script;
    expect((await a.client.wait(id)).state).toBe('succeeded');
  });

  test('when Redis says nothing, and status answers within two seconds', async () => {
    const proxy = await proxyTo(await startRedis());
    const fleet = new Fleet({ job: { run: 'true' }, local: LOCAL }, { maxRunning: 1 });
    const [a] = await fleet.start(proxy.url);
    const expectAway = async () => {
      const askedAt = performance.now();
      const statuses = await Promise.all([a.client.status(), a.client.status()]);
      expect(performance.now() - askedAt).toBeLessThan(2000);
      for (const status of statuses)
        expect(status).toMatchObject({
          redis: 'away',
          redisProblem: expect.stringMatching(/answer/),
        });
    };
    await a.runOnce('job');
    // The only slot is then set aside for a run that does not come.
    const taking = proxy.holdFrom(/"mostBytes":\d+,"concurrency"/);
    const { id } = await a.client.post('job');
    await taking;
    await expectAway();
    expect((await a.runOnce('local')).state).toBe('succeeded');
    await expect(a.client.pause('job')).rejects.toMatchObject({ code: 'REDIS_AWAY' });
    expect((await a.end('SIGTERM')).code).toBe(0);
    await a.start();
    await expectAway();
    proxy.abandon();
    expect(await a.client.wait(id)).toMatchObject({ state: 'succeeded', attempt: 1 });
  });
});

describe.runIf(hasRedis)('a job that waits for an answer from Redis', () => {
  test('is not busy for its events on this machine', async () => {
    const proxy = await proxyTo(await startRedis());
    const fleet = new Fleet({ job: { every: '1h', onBusy: 'skip', run: note('$LOOPD_EVENT') } });
    const [a] = await fleet.start(proxy.url);
    const [slot] = await a.runs('job', 'delayed');
    const taking = proxy.holdFrom(/"mostBytes":\d+,"concurrency"/);
    a.client.retry(slot.id).catch(() => {});
    await taking;
    await a.client.post('job');
    await fleet.shared.expectOut(['post']);
  });
});

describe.runIf(hasRedis)('a Redis that is out of memory', () => {
  test('is named in status and left in peace, runs what it has, and gets the rest later', async () => {
    const redis = await startRedis({ 'maxmemory-policy': 'noeviction' });
    const fleet = new Fleet({
      job: { run: note('$LOOPD_PAYLOAD') },
      tick: { every: '1s', run: 'echo >> tick' },
    });
    const [a] = await fleet.start(redis.url);
    await a.client.pause('job');
    await a.forward('job', { payload: 'inside' });
    await redis.call('config', 'set', 'maxmemory', 1);
    await a.client.post('job', { payload: 'outside' });
    await a.client.resume('job');
    await fleet.shared.expectOut(['inside']);
    await a.expectStatus({ redis: 'connected', redisProblem: expect.stringMatching(/maxmemory/) });
    expect((await a.loopd('status')).stdout).toMatch(/out of memory/);

    await redis.call('config', 'resetstat');
    await fleet.moreLines('tick', 3);
    const [, scripts] = /calls=(\d+)/.exec(await redis.info('cmdstat_evalsha'));
    expect(Number(scripts)).toBeLessThan(100);
    expect(fleet.shared.lines()).toEqual(['inside']);
    await redis.call('config', 'set', 'maxmemory', 0);
    await fleet.shared.expectOut(['inside', 'outside']);
    await expect.poll(async () => (await a.client.status()).redisProblem).toBeUndefined();
  });

  test('makes its own room by working off a backlog that is larger than it', async () => {
    const redis = await startRedis({ maxmemory: '4mb' });
    const run = 'echo $LOOPD_RUN_ID >> out';
    const fleet = new Fleet({ job: { run, concurrency: 4 } }, { history: { keep: 2 } });
    const [a] = await fleet.start(redis.url);
    await a.client.pause('job');
    const payload = 'x'.repeat(100_000);
    const runs = await Promise.all(
      Array.from({ length: 60 }, () => a.client.post('job', { payload })),
    );
    await a.expectStatus({ redisProblem: expect.stringMatching(/maxmemory/) });
    await a.client.resume('job');
    await expect.poll(() => fleet.shared.lines().sort()).toEqual(runs.map(({ id }) => id).sort());
  });

  test('is not kept full by what its scripts have thrown away', async () => {
    const redis = await startRedis({ maxmemory: '8mb' });
    const [a] = await new Fleet({ job: { run: 'true' } }).start(redis.url);
    // Lua collects next when its heap has doubled, so all this stays when the script has ended.
    await redis.call('eval', 'local t = {} for i = 1, 2e5 do t[i] = {} end collectgarbage()', 0);
    expect((await a.runOnce('job')).state).toBe('succeeded');
  });
});

describe.runIf(hasRedis)('settings that can lose runs', () => {
  const risky = { appendonly: 'no', 'maxmemory-policy': 'allkeys-lru' };

  test.each([
    ['INFO', risky, ['-config'], [/appendonly no.*allkeys-lru/]],
    ['CONFIG GET', { appendonly: 'no' }, ['-info'], [/^(?!.*evict).*appendonly no/]],
    ['nothing', risky, ['-info', '-config'], []],
    ['a safe server', {}, [], []],
  ])('get one warning, when loopd may ask %s', async (_, settings, rules, warnings) => {
    const redis = await startRedis(settings);
    await redis.call('acl', 'setuser', 'loopd', 'on', '>PASSWORD', '~*', '+@all', ...rules);
    const [a] = await new Fleet({ job: { run: 'true' } }).start(asUser(redis));
    await redis.call('client', 'kill', 'user', 'loopd');
    await expect.poll(() => a.log.filter((line) => /^connected/.test(line))).toHaveLength(2);
    await a.forward('job', { delay: 1e6 });
    expect(a.log.filter((line) => /can lose runs/.test(line))).toEqual(
      warnings.map((pattern) => expect.stringMatching(pattern)),
    );
    expect(a.daemon.stderr).toBe('');
  });
});
