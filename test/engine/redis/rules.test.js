// Keys and policies over several daemons. The contract suite has their rules.
import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { expectNoRepeats, Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { HOLD, note, SETTLE } from '../../support/site.js';

async function twoDaemons(jobs, fleet = new Fleet(jobs)) {
  const redis = await startRedis();
  const [a, b] = await fleet.start(redis.url, redis.url);
  return { redis, fleet, a, b };
}

const push = (ref, commit) => ({ payload: JSON.stringify({ ref, commit }) });

describe.runIf(hasRedis)('over two daemons', () => {
  test('pushes to a branch deploy one at a time, and those that come meanwhile are one run', async () => {
    const { fleet, a, b } = await twoDaemons({
      deploy: {
        key: '{payload.ref}',
        onBusy: 'coalesce',
        concurrency: 4,
        env: { COMMIT: '{payload.commit}' },
        run: `${note('$LOOPD_KEY $COMMIT')}; ${HOLD}`,
      },
    });
    await a.forward('deploy', push('main', 1));
    await fleet.shared.expectOut(['main 1']);
    await b.forward('deploy', push('main', 2));
    const last = await a.forward('deploy', push('main', 3));
    await b.forward('deploy', push('next', 4));
    await fleet.shared.expectOut(['main 1', 'next 4']);
    expect(await b.client.inspect('deploy', 'main')).toMatchObject({
      runs: [{ state: 'running' }, { state: 'queued', events: 2 }],
    });
    fleet.shared.write({ go: '' });
    expect(await b.client.wait(last.id)).toMatchObject({ state: 'succeeded', events: 2 });
    expect(fleet.shared.lines()).toEqual(['main 1', 'next 4', 'main 3']);
  });

  test('an alert is throttled for each failing job, through a reload and an outage', async () => {
    const failing = { run: 'exit 1', onFailure: 'alert', concurrency: 4 };
    const alert = { key: '{payload.job}', throttle: '1h', run: note('$LOOPD_KEY') };
    const { redis, fleet, a, b } = await twoDaemons({ x: failing, y: failing, alert });
    await Promise.all([a, b, a, b].map((machine) => machine.runOnce('x')));
    await b.setJobs({ ...fleet.jobs, alert: { ...alert, timeout: '1h' } }).client.reload();
    await redis.kill();
    for (const machine of [a, b])
      for (const job of ['x', 'y'])
        await machine.client.post('alert', { payload: JSON.stringify({ job }) });
    await redis.start();
    await expect.poll(() => a.runs('alert', 'skipped')).toHaveLength(6);
    await expect.poll(() => fleet.shared.lines().sort()).toEqual(['x', 'y']);
  });

  test('an event that has waited on a disk neither passes a later throttle nor turns it back', async () => {
    const { redis, fleet, a, b } = await twoDaemons({
      job: { throttle: '1s', run: note('$LOOPD_PAYLOAD') },
    });
    await redis.kill();
    const stale = await b.client.post('job', { payload: 'stale' });
    await b.end('SIGTERM');
    await redis.start();
    await expect.poll(() => Date.now() - stale.event.time).toBeGreaterThan(1500);
    await a.runOnce('job', 'fresh');
    await b.start();
    expect(await b.client.wait(stale.id)).toMatchObject({ state: 'skipped' });
    expect(fleet.shared.lines()).toEqual(['fresh']);
  });

  test.each([undefined, 'k'])(
    'no event gets ahead of a batch whose debounce is gone, with the key %s',
    async (key) => {
      const job = { key, run: note('$LOOPD_PAYLOAD') };
      const { fleet, a, b } = await twoDaemons({ job: { ...job, debounce: '1h' } });
      await a.forward('job', { payload: 'old' });
      await b.setJobs({ job }).client.reload();
      await b.forward('job', { payload: 'new' });
      await fleet.shared.expectOut(['old', 'new']);
    },
  );

  test('an event that lacks its key fails once for the fleet', async () => {
    const { a, b } = await twoDaemons({ job: { key: '{payload.ref}', run: 'true' } });
    const first = await a.forward('job', { payload: '{}', id: 'same' });
    expect(await b.forward('job', { payload: '{}', id: 'same' })).toMatchObject({ id: first.id });
    await b.expectStates('job', ['failed']);
  });

  test('inspect shows a run that waits for a full Redis', async () => {
    const { redis, a } = await twoDaemons({ job: { run: 'true' } });
    await redis.call('config', 'set', 'maxmemory', 1);
    for (const key of ['k', 'other']) await a.client.post('job', { key });
    expect((await a.loopd('inspect', 'job', 'k')).stdout).toMatch(/^RUN.*\n.* forwarding .*\n$/);
  });

  test("a key's run that a dead daemon had is retried before the next", async () => {
    const { fleet, a, b } = await twoDaemons({
      job: { concurrency: 2, run: `${note('$LOOPD_PAYLOAD $MACHINE')}; ${HOLD}` },
    });
    for (const payload of ['1', '2']) await a.forward('job', { payload, key: 'k', id: payload });
    await b.forward('job', { payload: 'again', key: 'k', id: '1' });
    await expect.poll(() => fleet.shared.lines()).toHaveLength(1);
    const [dead, alive] = fleet.shared.lines()[0] === '1 0' ? [a, b] : [b, a];
    await dead.end('SIGKILL');
    await fleet.moreLines('out', 1);
    fleet.shared.write({ go: '' });
    await fleet.shared.expectOut([`1 ${dead.number}`, `1 ${alive.number}`, `2 ${alive.number}`]);
  });

  test('a schedule that has a key or a guard fires once for both', async () => {
    const { fleet, a } = await twoDaemons({
      tick: { every: '100ms', key: 'main', everyNth: 2, onBusy: 'queue', run: note('$LOOPD_TIME') },
    });
    await fleet.moreLines('out', 5);
    expectNoRepeats(fleet.shared.lines());
    expect((await a.runs('tick', 'skipped')).length).toBeGreaterThanOrEqual(5);
  });

  test('shared files are gathered into one run, and ifChanged forgets one that is gone at a start', async () => {
    const fleet = new Fleet({});
    fleet.shared.write({ 'in/.keep': '' });
    const watch = { path: fleet.shared.at('in'), settle: SETTLE };
    fleet.jobs = {
      job: {
        watch,
        shared: true,
        ifChanged: true,
        debounce: '1s',
        run: ['sh', '-c', 'basename -a "$@" | xargs >> out', 'sh', '{paths}'],
      },
    };
    const { a, b } = await twoDaemons(undefined, fleet);
    fleet.shared.write({ 'in/x': '1', 'in/y': '2' });
    // Both see each file, and the second to tell of it is skipped.
    await expect.poll(() => a.runs('job', 'skipped')).toHaveLength(2);
    await expect.poll(() => fleet.shared.lines().join(' ').split(' ').sort()).toEqual(['x', 'y']);
    await b.end('SIGTERM');
    await a.end('SIGTERM');
    rmSync(fleet.shared.at('in/x'));
    await a.start();
    fleet.shared.write({ 'in/y': '2' });
    await expect.poll(() => a.runs('job', 'skipped')).toHaveLength(3);
    fleet.shared.write({ 'in/x': '1' });
    await expect
      .poll(() => fleet.shared.lines().join(' ').split(' ').sort())
      .toEqual(['x', 'x', 'y']);
  });
});
