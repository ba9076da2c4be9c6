import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { HOLD, isAlive, note, SETTLE } from '../../support/site.js';

async function fleet(size, jobs) {
  const [redis, all] = [await startRedis(), new Fleet(jobs)];
  return { redis, shared: all.shared, sites: await all.start(...Array(size).fill(redis.url)) };
}

describe.runIf(hasRedis)('on Redis', () => {
  test('with three daemons each slot fires once, through restarts too', async () => {
    const run = 'echo $LOOPD_TIME >> $LOOPD_JOB';
    const at = new Date(Date.now() + 4000).toISOString();
    const { shared, sites } = await fleet(3, {
      cron: { cron: '* * * * * *', concurrency: 3, run },
      every: { every: '1s', times: 3, concurrency: 3, run },
      at: { at, catchUp: true, run },
    });
    await expect.poll(() => shared.lines('cron').length).toBeGreaterThan(2);
    await expect.poll(() => shared.lines('every').length).toBe(3);
    await sites[0].end('SIGTERM');
    await sites[0].start();
    const before = shared.lines('cron').length;
    await expect.poll(() => shared.lines('cron').length).toBeGreaterThan(before + 2);
    for (const job of ['cron', 'every'])
      expect(new Set(shared.lines(job)).size).toBe(shared.lines(job).length);
    expect([shared.lines('every').length, shared.lines('at')]).toEqual([3, [at]]);
  });

  test('concurrency, pauses, delays, retries and onFailure hold for the whole fleet', async () => {
    const { shared, sites } = await fleet(2, {
      'one:at a time': {
        run: `mkdir lock || exit 9; ${note('$LOOPD_PAYLOAD')}; sleep 0.02; rmdir lock`,
      },
      flaky: {
        run: 'echo try $LOOPD_ATTEMPT; exit 4',
        retry: { attempts: 2, backoff: '100ms' },
        onFailure: 'alarm',
      },
      alarm: { run: 'true' },
    });
    const [a, b] = sites.map(({ client }) => client);
    await a.pause('one:at a time');
    const posts = await Promise.all(
      [...'abcdef'].map((payload, i) => [a, b][i % 2].post('one:at a time', { payload })),
    );
    const later = await b.post('one:at a time', { payload: 'later', delay: 1e9 });
    for (const site of sites) await site.expectForwarded('one:at a time');
    await expect
      .poll(async () => (await a.status()).jobs[0])
      .toMatchObject({ queued: 6, delayed: 1, running: 0 });
    expect((await a.show(posts[1].id)).state).toBe('queued');
    await a.cancel(posts[1].id);
    await b.resume('one:at a time');
    const ended = await Promise.all(posts.map(({ id }) => b.wait(id)));
    expect(ended.map(({ state }) => state)).toEqual(
      posts.map((_, i) => (i === 1 ? 'cancelled' : 'succeeded')),
    );
    await a.retry(later.id);
    await expect.poll(() => shared.lines().sort()).toEqual([...'acdef', 'later']);

    const failed = await sites[0].runOnce('flaky');
    expect(failed).toMatchObject({ state: 'failed', attempt: 2, exitCode: 4, output: 'try 2\n' });
    await sites[1].expectStates('alarm', ['succeeded']);
    await b.retry(failed.id);
    expect(await a.wait(failed.id)).toMatchObject({ state: 'failed', attempt: 4 });
  });

  test('a slot that finds the fleet busy is skipped, and a job that leaves the config stops firing', async () => {
    const { shared, sites } = await fleet(1, {
      slow: { every: '100ms', run: `sleep 0.5; ${note('ran')}` },
    });
    const [site] = sites;
    await expect
      .poll(() => site.runs('slow', 'skipped'))
      .toContainEqual(expect.objectContaining({ reason: expect.stringMatching(/still going/) }));
    site.setJobs({});
    await site.client.reload();
    const active = async () =>
      (await site.client.status()).jobs.filter(({ running, next }) => running || next);
    await expect.poll(active).toEqual([]);
    expect(shared.lines()).toContain('ran');
  });

  test('file events stay on their machine unless the job is shared', async () => {
    const job = {
      watch: { path: 'in', settle: SETTLE },
      concurrency: 2,
      run: `${note('$LOOPD_JOB $MACHINE')}; ${HOLD}`,
    };
    const { shared, sites } = await fleet(2, { own: job, any: { ...job, shared: true } });
    sites[1].write({ 'in/a': 'x' });
    await expect.poll(() => shared.lines().length).toBe(2);
    expect(shared.lines()).toContain('own 1');
    const histories = await Promise.all(['own', 'any'].map((name) => sites[0].runs(name)));
    expect(histories.map((runs) => runs.length)).toEqual([0, 1]);
  });

  test('a run whose daemon is killed goes to another, or fails if it must not repeat', async () => {
    const run = `echo "$MACHINE $$ $LOOPD_RUN_ID $LOOPD_ATTEMPT" >> $LOOPD_JOB; ${HOLD}`;
    const { shared, sites } = await fleet(3, {
      again: { run },
      unsafe: { run, onInterrupt: 'fail' },
    });
    for (const [job, expected] of [
      ['again', { attempt: 2, state: 'running' }],
      ['unsafe', { attempt: 1, state: 'failed' }],
    ]) {
      const { id } = await sites[0].client.post(job);
      await expect.poll(() => shared.lines(job).length).toBe(1);
      const [machine, pid] = shared.lines(job)[0].split(' ');
      await sites[machine].end('SIGKILL');
      await expect
        .poll(() => sites[(Number(machine) + 1) % 3].client.show(id))
        .toMatchObject(expected);
      await sites[machine].start();
      expect(isAlive(pid)).toBe(false);
    }
    shared.write({ go: '' });
    await sites[0].expectStates('again', ['succeeded']);
    expect(shared.lines('unsafe')).toHaveLength(1);
  }, 120_000);

  test('nothing is lost when Redis is killed, and its password is never shown', async () => {
    const { redis, shared, sites } = await fleet(2, {
      job: { run: `${note('$LOOPD_PAYLOAD')}; ${HOLD}` },
      local: { socket: 'in.sock', onBusy: 'skip', run: 'true' },
    });
    const [a, b] = sites;
    for (const payload of 'abc') await a.client.post('job', { payload });
    await expect
      .poll(async () => (await b.client.status()).jobs[0])
      .toMatchObject({ running: 1, queued: 2 });
    await redis.kill();
    await expect.poll(async () => (await a.client.status()).redis).toBe('away');
    shared.write({ go: '' });
    await a.client.post('job', { payload: 'd' });
    await b.client.post('job', { payload: 'e' });
    expect((await b.runOnce('local')).state).toBe('succeeded');
    const reports = await Promise.all(
      ['status', 'history', 'check'].map(async (command) => (await b.loopd(command)).stdout),
    );
    expect(reports.join()).toMatch(/Redis is away.*on its way to Redis/s);
    expect((await b.end('SIGTERM')).code).toBe(0);
    await b.start();
    await redis.start();
    await expect.poll(() => [...new Set(shared.lines())].sort()).toEqual([...'abcde']);
    await a.expectStates('job', Array(5).fill('succeeded'));
    const logs = sites.map((site) => readFileSync(site.at('state/loopd.log'), 'utf8'));
    expect(logs[0]).toMatch(/Redis at 127.0.0.1:\d+: .*ECONNREFUSED/);
    expect([...logs, ...reports, a.daemon.stderr, b.daemon.stderr].join()).not.toMatch('hunter2');
  }, 120_000);
});
