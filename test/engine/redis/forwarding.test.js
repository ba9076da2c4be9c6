import { describe, expect, test } from 'vitest';
import { Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { HOLD, isAlive, note } from '../../support/site.js';

const STAGING = /"keepMs"/;
const COMMITTING = /"runs":\[/;
const job = { run: note('$LOOPD_PAYLOAD') };

/** `a` reaches Redis through the proxy, and `b` directly. */
async function twoDaemons(jobs, settings) {
  const [redis, fleet] = [await startRedis(), new Fleet(jobs, settings)];
  const proxy = await proxyTo(redis);
  const [a, b] = await fleet.start(proxy.url, redis.url);
  return { redis, proxy, a, b, fleet, shared: fleet.shared };
}

describe.runIf(hasRedis)('a run that is cancelled on its way to Redis', () => {
  test('never runs, whether the request or its answer was held up', async () => {
    const { proxy, a, shared } = await twoDaemons({ job });
    for (const way of ['up', 'down']) {
      const sent = proxy.holdFrom(STAGING, [way]);
      const [{ id }] = await Promise.all(
        ['no', way].map((payload) => a.client.post('job', { payload })),
      );
      await sent;
      expect(await a.client.cancel(id)).toMatchObject({ state: 'cancelled' });
      proxy.release();
      await expect.poll(() => shared.lines()).toContain(way);
    }
    expect(shared.lines()).toEqual(['up', 'down']);
  });

  test('is followed there, and the cancel is refused while nobody knows where it is', async () => {
    const { proxy, a, b, shared } = await twoDaemons({ job });
    await a.client.pause('job');
    let sent = proxy.holdFrom(COMMITTING, ['down']);
    const first = await a.client.post('job', { payload: 'no' });
    await sent;
    const cancelling = a.client.cancel(first.id);
    await b.expectJob('job', { queued: 1 });
    proxy.release();
    expect(await cancelling).toMatchObject({ state: 'cancelled' });

    sent = proxy.holdFrom(COMMITTING, ['down']);
    const second = await a.client.post('job', { payload: 'yes' });
    await sent;
    await a.end('SIGKILL');
    await a.start();
    await expect(a.client.cancel(second.id)).rejects.toThrow(/may have reached Redis/);
    await b.client.resume('job');
    await shared.expectOut(['yes']);
  });
});

describe.runIf(hasRedis)('a run is not made again after its record was pruned', () => {
  const keepOne = { history: { keep: 1 } };

  test.each(['a lost answer', 'a crash', 'a crash, and a job that leaves the fleet'])(
    'after %s',
    async (fault) => {
      const { proxy, a, b, shared } = await twoDaemons({ job }, keepOne);
      const sent = proxy.holdFrom(COMMITTING, ['down']);
      const { id } = await a.client.post('job', { payload: 'once' });
      await sent;
      if (/crash/.test(fault)) await a.end('SIGKILL');
      await shared.expectOut(['once']);
      await b.runOnce('job', 'second');
      await expect(b.client.show(id)).rejects.toMatchObject({ code: 'NOT_FOUND' });
      proxy.cut();
      proxy.release();
      if (/leaves/.test(fault))
        a.setJobs({ job: { ...job, socket: 'in.sock', onBusy: 'coalesce' } });
      if (/crash/.test(fault)) await a.start();
      await a.expectStatus({ redis: 'connected' });
      await expect.poll(() => a.runs('job', 'forwarding')).toEqual([]);
      await a.runOnce('job', 'last');
      expect(shared.lines()).toEqual(['once', 'second', 'last']);
    },
  );

  test('by a daemon that comes late to its date', async () => {
    const redis = await startRedis();
    const dated = { at: '2020-01-01', catchUp: true, run: note('$LOOPD_EVENT') };
    const fleet = new Fleet({ dated }, keepOne);
    const [a] = await fleet.start(redis.url);
    await fleet.shared.expectOut(['at']);
    await a.runOnce('dated');
    const [late] = await fleet.start(redis.url);
    await late.runOnce('dated');
    expect(fleet.shared.lines()).toEqual(['at', 'post', 'post']);
  });
});

describe.runIf(hasRedis)('a date that a daemon was down for', () => {
  test('is recorded as skipped once, and only if no other daemon has run it', async () => {
    const redis = await startRedis();
    const kept = { at: '2020-01-01', run: 'true' };
    const fleet = new Fleet({ kept: { ...kept, catchUp: true }, missed: kept });
    const [a] = await fleet.start(redis.url);
    await a.expectStates('kept', ['succeeded']);
    await a.expectJob('missed', { totals: { skipped: 1 } });
    const b = await fleet.machine(redis.url).setJobs({ kept, missed: kept }).start();
    await b.expectStates('kept', ['succeeded']);
    await b.expectStates('missed', ['skipped']);
    const [{ id }] = await b.runs('missed');
    await b.client.retry(id);
    await b.expectStates('missed', ['succeeded']);
  });
});

describe.runIf(hasRedis)('a run that is in Redis, and still on disk as forwarding', () => {
  test('is shown and retried as Redis has it, while the answer to its handover is late', async () => {
    const { proxy, a, b, shared } = await twoDaemons({ job }, { queue: { stalledAfter: '60s' } });
    await b.client.pause('job');
    const sent = proxy.holdAnswersFrom(COMMITTING);
    const { id } = await a.client.post('job', { payload: 'again' });
    await sent;
    await b.expectJob('job', { queued: 1 });
    await b.client.cancel(id);
    const asked = Promise.allSettled([a.client.show(id), a.client.retry(id)]);
    // Its answer comes after the daemon has read the two requests.
    await a.client.post('job', { delay: 1e6 });
    proxy.release();
    expect(await asked).toMatchObject([
      { value: { state: 'cancelled' } },
      { value: { state: 'queued' } },
    ]);
    await b.client.resume('job');
    await shared.expectOut(['again']);
  });

  /** `late` makes the runs of the same dates, and a full Redis keeps it from forwarding them. */
  async function withLateDaemon(jobs, states) {
    const [redis, fleet] = [await startRedis(), new Fleet(jobs)];
    const [first] = await fleet.start(redis.url);
    for (const [name, state] of Object.entries(states)) await first.expectStates(name, [state]);
    await redis.call('config', 'set', 'maxmemory', 1);
    const [late] = await fleet.start(redis.url);
    const ids = {};
    for (const name of Object.keys(jobs)) {
      await expect.poll(() => late.runs(name, 'forwarding')).toHaveLength(1);
      [{ id: ids[name] }] = await late.runs(name, 'forwarding');
    }
    return { redis, late, ids, shared: fleet.shared };
  }

  test('is shown, awaited and retried as Redis has it, when another daemon sent it first', async () => {
    const missed = { at: '2020-01-01', run: note('missed') };
    const failed = { at: '2020-01-01', catchUp: true, run: `${note('failed')}; false` };
    const states = { missed: 'skipped', failed: 'failed' };
    const { redis, late, ids, shared } = await withLateDaemon({ missed, failed }, states);
    for (const [name, state] of Object.entries(states)) {
      expect(await late.client.show(ids[name])).toMatchObject({ state });
      expect(await late.client.wait(ids[name])).toMatchObject({ state });
      await expect(late.client.cancel(ids[name])).rejects.toThrow(`it is ${state}`);
      expect(await late.client.retry(ids[name])).toMatchObject({ state: 'queued' });
    }
    await redis.call('config', 'set', 'maxmemory', 0);
    for (const name of Object.keys(states)) await late.expectForwarded(name);
    await late.expectStates('missed', ['succeeded']);
    await late.expectStates('failed', ['failed']);
    expect(shared.lines().sort()).toEqual(['failed', 'failed', 'missed']);
  });

  test('is cancelled where it runs, when another daemon sent it first', async () => {
    const held = { at: '2020-01-01', catchUp: true, run: `echo $$ >> out; ${HOLD}` };
    const { late, ids, shared } = await withLateDaemon({ held }, { held: 'running' });
    await expect.poll(() => shared.lines()).toHaveLength(1);
    expect(await late.client.cancel(ids.held)).toMatchObject({ state: 'cancelled' });
    expect(isAlive(Number(shared.lines()[0]))).toBe(false);
  });

  test('is shown as it is on disk while Redis is away', async () => {
    const dated = { at: '2020-01-01', catchUp: true, run: 'true' };
    const { redis, late, ids } = await withLateDaemon({ dated }, { dated: 'succeeded' });
    await redis.kill();
    expect(await late.client.show(ids.dated)).toMatchObject({ state: 'forwarding' });
    await expect(late.client.retry(ids.dated)).rejects.toThrow('it is forwarding');
    await late.expectStatus({ redis: 'away' });
    expect((await late.loopd('history', '--json')).stderr).toMatch(/Redis is away/);
  });

  test('is not hidden by a copy that was cancelled while Redis was away', async () => {
    const dated = { at: '2020-01-01', catchUp: true, run: note('$LOOPD_ATTEMPT') };
    const [redis, fleet] = [await startRedis(), new Fleet({ dated })];
    const [first] = await fleet.start(redis.url);
    await first.expectStates('dated', ['succeeded']);
    const proxy = await proxyTo(redis);
    proxy.hold();
    const late = await fleet.machine(proxy.url).start();
    await late.expectStates('dated', ['forwarding']);
    const [{ id }] = await late.runs('dated');
    expect(await late.client.cancel(id)).toMatchObject({ state: 'cancelled' });
    proxy.release();
    await late.expectStatus({ redis: 'connected' });
    expect(await late.client.show(id)).toMatchObject({ state: 'succeeded', attempt: 1 });
    await late.client.retry(id);
    expect(await late.client.wait(id)).toMatchObject({ state: 'succeeded', attempt: 2 });
    expect(fleet.shared.lines()).toEqual(['1', '2']);
  });
});

describe.runIf(hasRedis)('a retry of a run that ended before it was forwarded', () => {
  test('goes through Redis, unless its event stays on one machine', async () => {
    const jobs = { job: { signal: 'SIGUSR2', run: note('$LOOPD_EVENT') } };
    const { redis, a, b, shared } = await twoDaemons(jobs);
    await a.client.pause('job');
    await redis.call('config', 'set', 'maxmemory', 1);
    const posted = await a.client.post('job');
    a.daemon.child.kill('SIGUSR2');
    await a.expectStates('job', ['forwarding', 'queued']);
    const [signalled] = await a.runs('job', 'queued');
    for (const { id } of [posted, signalled]) await a.client.cancel(id);
    await redis.call('config', 'set', 'maxmemory', 0);
    expect(await a.client.retry(posted.id)).toMatchObject({ state: 'forwarding' });
    expect(await a.client.retry(signalled.id)).toMatchObject({ state: 'queued' });
    await b.expectStates('job', ['queued']);
    await a.client.resume('job');
    await a.expectStates('job', ['succeeded', 'succeeded']);
    expect(await b.runs('job')).toMatchObject([{ id: posted.id, attempt: 1 }]);
    expect(shared.lines().sort()).toEqual(['post', 'signal']);
  });
});

describe.runIf(hasRedis)('the history in Redis', () => {
  test('keeps so many runs of each result, and leaves no other key behind', async () => {
    const [redis, settings] = [await startRedis(), { history: { keep: 2, keepFailed: 3 } }];
    const [a] = await new Fleet({ job: { run: 'exit $LOOPD_PAYLOAD' } }, settings).start(redis.url);
    const ids = { cancelled: [], failed: [], succeeded: [] };
    for (let i = 0; i < 4; i++) {
      const { id } = await a.forward('job', { delay: 1e6 });
      ids.cancelled.push((await a.client.cancel(id)).id);
    }
    for (const code of '11110000') {
      const { id, state } = await a.runOnce('job', code);
      ids[state].push(id);
    }
    const kept = async (state) => (await a.runs('job', state)).map(({ id }) => id);
    for (const [state, all] of Object.entries(ids))
      expect(await kept(state)).toEqual(all.slice(state === 'failed' ? -3 : -2));
    await a.expectJob('job', { totals: { succeeded: 4, failed: 4, cancelled: 4 } });

    a.settings = { history: { retention: '1ms' } };
    await a.setJobs(a.fleet.jobs).client.reload();
    await expect
      .poll(async () => (await redis.call('keys', 'loopd:job:*')).sort())
      .toEqual(['loopd:job:marker', 'loopd:job:meta']);
  });

  test('a record that cannot be read is kept, and holds nothing up', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job });
    const [a] = await fleet.start(redis.url);
    await a.client.pause('job');
    const [later, evicted] = [await a.forward('job'), await a.forward('job')];
    await redis.call('hset', `loopd:job:${later.id}`, 'data', '{"format":3}');
    await redis.call('del', `loopd:job:${evicted.id}`);
    await a.client.resume('job');
    await a.runOnce('job', 'sound');
    expect(fleet.shared.lines()).toEqual(['sound']);
    await a.expectJob('job', { delayed: 1, queued: 0, running: 0 });
    await expect(a.client.show(later.id)).rejects.toThrow(/may be for a later loopd/);
  });
});
