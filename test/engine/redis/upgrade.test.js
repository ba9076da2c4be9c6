import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectNoRepeats, Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { hasRelease, releasedPackage } from '../../support/released.js';
import { HOLD, note } from '../../support/site.js';

const slots = { run: 'echo $LOOPD_TIME >> $LOOPD_JOB', onInterrupt: 'fail' };
const JOBS = {
  job: { run: `${note('$LOOPD_PAYLOAD')}; sleep 0.02`, concurrency: 4 },
  'a:b/ü': { run: `echo $LOOPD_ATTEMPT >> held; ${HOLD}` },
  flaky: { run: '[ $LOOPD_ATTEMPT -gt 2 ]', retry: { attempts: 3, backoff: '100ms' } },
  cron: { cron: '* * * * * *', timezone: 'UTC', ...slots },
  every: { every: '300ms', ...slots },
  later: { cron: '0 0 1 1 *', every: ['1h', '2d'], times: 2, run: 'true' },
};

let releasedCli;

function startReleased(fleet, redis) {
  return Object.assign(fleet.machine(redis.url), { cli: releasedCli }).start();
}

async function expectSlotsToGoOn(fleet) {
  for (const job of ['cron', 'every']) {
    await fleet.moreLines(job, 2);
    expectNoRepeats(fleet.shared.lines(job));
  }
}

describe.runIf(hasRedis && hasRelease).each(['23def96', '9d50a78'])('beside %s', (release) => {
  beforeAll(() => {
    releasedCli = join(releasedPackage(release), 'dist/cli.js');
  }, 300_000);

  test('what it left in Redis and on disk is finished', async () => {
    const [redis, fleet] = [await startRedis(), new Fleet(JOBS, { history: { keep: 3 } })];
    const old = await startReleased(fleet, redis);
    const done = await old.runOnce('job', 'done');
    await old.expectStates('job', ['succeeded']);
    await old.client.cancel((await old.forward('job', { payload: 'no', delay: 1e6 })).id);
    await old.expectStates('job', ['succeeded', 'cancelled']);
    await old.client.pause('job');
    const running = await old.client.post('a:b/ü');
    const queued = await old.forward('job', { payload: 'queued' });
    const delayed = await old.forward('job', { payload: 'delayed', delay: 1e6 });
    await old.client.cancel((await old.forward('job', { payload: 'no' })).id);
    await fleet.moreLines('cron', 1);
    await expect.poll(() => fleet.shared.lines('held')).toEqual(['1']);
    const later = () => redis.call('zrange', 'loopd:later:repeat', 0, -1, 'withscores');
    const schedulers = await later();
    await redis.kill();
    const unsent = await old.client.post('job', { payload: 'unsent' });
    await old.end('SIGKILL');
    await redis.start();

    const upgraded = await Object.assign(old, { cli: fleet.machine().cli }).start();
    await upgraded.expectJob('job', { paused: true, delayed: 1 });
    expect(await upgraded.runs('job', 'succeeded')).toEqual([done]);
    await upgraded.client.retry(delayed.id);
    await upgraded.client.resume('job');
    fleet.shared.write({ go: '' });
    for (const { id } of [queued, delayed, unsent, running])
      expect((await upgraded.client.wait(id)).state).toBe('succeeded');
    expect(fleet.shared.lines().sort()).toEqual(['delayed', 'done', 'queued', 'unsent']);
    expect(fleet.shared.lines('held')).toEqual(['1', '2']);
    expect(await upgraded.runs('job', 'succeeded')).toHaveLength(3);
    expect(await upgraded.runs('job', 'cancelled')).toHaveLength(2);
    await expectSlotsToGoOn(fleet);
    expect(await later()).toEqual(schedulers);
  }, 120_000);

  test('both work in one fleet, and either goes on alone', async () => {
    const run = `echo $MACHINE >> takers; ${HOLD.replace('-e go', '-e shared')}; ${JOBS.job.run}`;
    const fleet = new Fleet({ ...JOBS, job: { ...JOBS.job, run } });
    const redis = await startRedis();
    const recent = await fleet.machine(redis.url, { maxRunning: 2 }).start();
    await recent.expectStatus({ redis: 'connected' });
    const later = () => redis.call('zrange', 'loopd:later:repeat', 0, -1, 'withscores');
    const schedulers = await later();
    const old = await startReleased(fleet, redis);
    const both = [recent, old];
    await old.client.pause('job');
    await recent.expectJob('job', { paused: true });
    const payloads = Array.from({ length: 60 }, (_, i) => `${i}`);
    const runs = await Promise.all(
      payloads.map((payload, i) => both[i % 2].client.post('job', { payload })),
    );
    for (const each of both) await each.expectForwarded('job');
    await recent.expectJob('job', { queued: 60 });
    // Either could take all four places and keep them, so each is made to take two.
    old.daemon.child.kill('SIGSTOP');
    onTestFinished(() => void old.daemon.child.kill('SIGCONT'));
    await recent.client.resume('job');
    await expect.poll(() => fleet.shared.lines('takers')).toEqual([...'00']);
    old.daemon.child.kill('SIGCONT');
    await expect.poll(() => fleet.shared.lines('takers')).toEqual([...'0011']);
    fleet.shared.write({ shared: '' });
    await Promise.all(runs.map(({ id }, i) => both[(i >> 1) % 2].client.wait(id)));
    expect(fleet.shared.lines().sort()).toEqual(payloads.toSorted());
    for (const each of both) {
      // The release answers a wait before it tells Redis.
      await expect.poll(() => each.runs('job', 'succeeded')).toHaveLength(60);
      expect(await each.runOnce('flaky')).toMatchObject({ state: 'succeeded', attempt: 3 });
    }
    await expectSlotsToGoOn(fleet);
    expect(await later()).toEqual(schedulers);

    if (release !== '23def96') {
      for (const each of both) {
        await each.expectStatus({ fleet: [{ configMatches: true }, { configMatches: true }] });
        expect(each.log.filter((line) => line.includes('newer config'))).toEqual([]);
      }
    }

    // Each in turn dies with the run, and the other takes it over.
    await old.end('SIGTERM');
    const { id } = await recent.client.post('a:b/ü');
    await expect.poll(() => fleet.shared.lines('held')).toEqual(['1']);
    await old.start();
    await recent.forward('flaky', { delay: 3000 });
    await recent.end('SIGKILL');
    await expect.poll(() => fleet.shared.lines('held')).toEqual(['1', '2']);
    await old.expectStates('flaky', Array(3).fill('succeeded'));
    await expectSlotsToGoOn(fleet);
    await recent.start();
    if (release === '23def96')
      await expect(recent.client.cancel(id)).rejects.toThrow(/earlier loopd/);
    await old.end('SIGKILL');
    await expect.poll(() => fleet.shared.lines('held')).toEqual(['1', '2', '3']);
    await expectSlotsToGoOn(fleet);
  }, 120_000);

  test('it takes no run that has a key or a policy, not even from a daemon that has died', async () => {
    const job = { run: `echo "$LOOPD_PAYLOAD $MACHINE" >> out; ${HOLD}`, concurrency: 4 };
    const [redis, fleet] = [await startRedis(), new Fleet({ job, gathered: job })];
    const old = await startReleased(fleet, redis);
    const recent = fleet
      .machine(redis.url)
      .setJobs({ job, gathered: { ...job, debounce: '10ms' } });
    await recent.start();
    await recent.forward('job', { payload: 'first', key: 'a' });
    await fleet.shared.expectOut(['first 1']);
    await recent.forward('job', { payload: 'second', key: 'a' });
    await recent.forward('gathered', { payload: 'later', delay: 1000 });
    await recent.end('SIGKILL');
    // By then the dead daemon's locks have run out.
    await old.forward('job', { payload: 'plain', delay: 6000 });
    await expect.poll(() => fleet.shared.lines()).toContain('plain 0');
    fleet.shared.write({ go: '' });
    await old.expectStates('job', ['succeeded']);
    await recent.start();
    await recent.expectStates('job', Array(3).fill('succeeded'));
    await recent.expectStates('gathered', ['succeeded']);
    expect(fleet.shared.lines().filter((line) => line.endsWith(' 0'))).toEqual(['plain 0']);
    expect(fleet.shared.lines().filter((line) => /^(first|second)/.test(line))).toEqual([
      'first 1',
      'first 1',
      'second 1',
    ]);
  }, 120_000);
});
