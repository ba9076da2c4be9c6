import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { root } from '../../support/processes.js';
import { expectNoRepeats, Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { HOLD, note } from '../../support/site.js';

const tick = (schedule) => ({ ...schedule, run: 'echo $LOOPD_EVENT $LOOPD_TIME >> $LOOPD_JOB' });
const [OLD, NEW] = [tick({ cron: '* * * * * *' }), tick({ every: '200ms' })];
const schedulersOf = (redis, job) => redis.call('zrange', `loopd:${job}:repeat`, 0, -1);

describe.runIf(hasRedis)('in a rolling change of config', () => {
  test('the newest schedule is the only one, whatever the other daemons do', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: OLD });
    const [a, b] = await fleet.start(redis.url, redis.url);
    await fleet.moreLines('job', 1);
    await a.setJobs({ job: NEW }).client.reload();
    const newKeys = await schedulersOf(redis, 'job');
    const changedAt = new Date().toISOString();
    const upsets = [
      () => b.client.reload(),
      () => b.end('SIGTERM').then(() => b.start()),
      () => fleet.start(redis.url),
      () => redis.call('flushall'),
      () => redis.kill().then(() => redis.start({ empty: true })),
    ];
    for (const upset of upsets) {
      await upset();
      await fleet.moreLines('job', 6);
      expect(await schedulersOf(redis, 'job')).toEqual(newKeys);
    }
    expect(
      fleet.shared.lines('job').filter((line) => /^cron/.test(line) && line > `cron ${changedAt}`),
    ).toEqual([]);
    expectNoRepeats(fleet.shared.lines('job'));
    expect(b.log).toContain(
      `its schedule and concurrency follow the newer config on ${hostname()}`,
    );

    // The one machine that had the new config is taken away for good.
    await a.end('SIGTERM');
    await expect.poll(() => fleet.shared.lines('job').at(-1)).toMatch(/^cron/);
    expect(await schedulersOf(redis, 'job')).toHaveLength(1);
  }, 120_000);

  test('a job that is dropped at a restart stops, and can be kept on another machine', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: NEW });
    const [a, b] = await fleet.start(redis.url, redis.url);
    await a.end('SIGTERM');
    await a.setJobs({ renamed: NEW }).start();
    await fleet.moreLines('renamed', 6);
    expect(await schedulersOf(redis, 'job')).toEqual([]);
    await b.client.reload();
    await fleet.moreLines('job', 6);
    await b.end('SIGTERM');
    await b.setJobs({ renamed: NEW }).start();
    await expect.poll(() => schedulersOf(redis, 'job')).toEqual([]);
    await b.expectStatus({ jobs: [{ name: 'renamed' }] });
  });
});

describe.runIf(hasRedis)('a schedule', () => {
  test('comes back whatever part of it Redis loses, and so does the concurrency', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: { ...NEW, concurrency: 3 } });
    await fleet.start(redis.url);
    const evict = `for _, key in ipairs(redis.call('keys', ARGV[1])) do redis.call('del', key) end`;
    for (const keys of [
      '*',
      '*:repeat:*:*',
      '*:repeat:????????',
      '*:repeat',
      '*:delayed',
      '*:meta',
    ]) {
      await redis.call('eval', evict, 0, keys);
      await fleet.moreLines('job', 3);
    }
    await expect.poll(() => redis.call('hget', 'loopd:job:meta', 'concurrency')).toBe('3');
  });

  test('is published after all, if Redis falls silent at that very request', async () => {
    const proxy = await proxyTo(await startRedis());
    const fleet = new Fleet({});
    const [a] = await fleet.start(proxy.url);
    const publishing = proxy.holdFrom(/"schedulers":\[\{/);
    await a.setJobs({ job: NEW }).client.reload();
    await publishing;
    proxy.abandon();
    await fleet.moreLines('job', 2);
  });

  test('goes on after its next slot is cancelled', async () => {
    const redis = await startRedis();
    const [a] = await new Fleet({ job: tick({ every: '1h' }) }).start(redis.url);
    const [slot] = await a.runs('job', 'delayed');
    await a.client.cancel(slot.id);
    await a.expectJob('job', {
      next: slot.at + 3_600_000,
      delayed: 0,
      last: { state: 'cancelled' },
    });
  });
});

describe.runIf(hasRedis)('a pause', () => {
  test('is seen, kept and undone on every machine, whatever Redis loses', async () => {
    const redis = await startRedis();
    const job = { after: 0, run: note('$LOOPD_EVENT') };
    const fleet = new Fleet({ job, other: { run: 'true' } });
    const [a, b] = await fleet.start(redis.url, redis.url);
    await fleet.shared.expectOut(['after', 'after']);
    await a.client.pause('job');
    expect((await b.client.status()).jobs[0].paused).toBe(true);
    await expect.poll(() => b.log).toContain('paused for the fleet');

    await Promise.all([a.end('SIGTERM'), b.end('SIGTERM'), redis.kill()]);
    await redis.start({ empty: true });
    await b.start();
    await b.forward('job');
    await redis.call('flushall');
    await b.forward('job');
    await b.runOnce('other');
    await b.expectJob('job', { paused: true, queued: 2 });
    expect(fleet.shared.lines()).toHaveLength(2);

    // `a` has missed this, and must neither stay paused nor pause the others again.
    await b.client.resume('job');
    await a.start();
    await expect
      .poll(() => fleet.shared.lines().sort())
      .toEqual([...Array(4).fill('after'), 'post']);
    for (const each of [a, b]) await each.expectJob('job', { paused: false });
  });
});

describe.runIf(hasRedis)('status', () => {
  test("lists the fleet's daemons", async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: { run: HOLD } });
    const [a] = await fleet.start(redis.url);
    const { id } = await a.client.post('job');
    await a.expectJob('job', { running: 1 });
    const [b, c] = await fleet.start(redis.url, redis.url);
    await c.setJobs({ own: { after: 0, run: HOLD } }).client.reload();
    await expect.poll(async () => JSON.stringify(await b.client.status())).toMatch('"job":"own"');
    const [own] = await c.runs('own');
    const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    const common = {
      host: hostname(),
      version,
      heardAt: expect.closeTo(Date.now(), -4),
      silent: false,
    };
    const entry = ({ daemon }, fields) => ({ ...common, pid: daemon.child.pid, ...fields });
    expect((await b.json('status')).fleet).toEqual(
      [
        entry(a, { self: false, configMatches: true, running: [{ job: 'job', run: id }] }),
        entry(b, { self: true, configMatches: true, running: [] }),
        entry(c, {
          self: false,
          configMatches: false,
          running: [{ job: 'own', run: own.id, isElsewhere: true }],
        }),
      ].sort((x, y) => x.pid - y.pid),
    );
    const { stdout } = await b.loopd('status');
    expect(stdout).toMatch(new RegExp(`${a.daemon.child.pid} +${version} +same .* job\\n`));
    expect(stdout).toMatch(new RegExp(`${c.daemon.child.pid} +${version} +differs`));
    fleet.shared.write({ go: '' });
    await c.end('SIGTERM');
    expect((await b.client.status()).fleet).toHaveLength(2);
  });
});
