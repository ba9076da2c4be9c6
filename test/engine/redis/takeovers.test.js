import { describe, expect, onTestFinished, test } from 'vitest';
import { Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { HOLD, isAlive, note } from '../../support/site.js';

const STARTED = note('$MACHINE $LOOPD_ATTEMPT');

describe.runIf(hasRedis)('an outage that is shorter than stalledAfter', () => {
  test.each(['Redis is killed', 'the link goes dead'])('repeats nothing when %s', async (fault) => {
    const redis = await startRedis();
    const proxy = await proxyTo(redis);
    const jobs = {
      long: { run: `${note('long')}; ${HOLD}` },
      short: { run: `${note('short')}; until [ -e away ]; do sleep 0.02; done` },
      // It measures the outage: seven tenths of stalledAfter.
      outage: { socket: 'in.sock', onBusy: 'skip', run: 'sleep 3.5' },
    };
    const fleet = new Fleet(jobs, { queue: { stalledAfter: '5s' } });
    const [a] = await fleet.start(proxy.url);
    const runs = [await a.client.post('long'), await a.client.post('short')];
    await expect.poll(() => fleet.shared.lines().length).toBe(2);
    const [b] = await fleet.start(redis.url);
    await (/killed/.test(fault) ? redis.kill() : proxy.hold());
    fleet.shared.write({ away: '' });
    await a.runOnce('outage');
    await (/killed/.test(fault) ? redis.start() : proxy.abandon());
    expect(await b.client.wait(runs[1].id)).toMatchObject({ state: 'succeeded', attempt: 1 });
    await b.runOnce('outage');
    fleet.shared.write({ go: '' });
    expect(await b.client.wait(runs[0].id)).toMatchObject({ state: 'succeeded', attempt: 1 });
    expect(fleet.shared.lines().sort()).toEqual(['long', 'short']);
  });
});

describe.runIf(hasRedis)('a daemon that is cut off', () => {
  const briefly = { queue: { stalledAfter: '1s' } };

  test('has ended its command, however stubborn, before another starts the run', async () => {
    const redis = await startRedis();
    const proxy = await proxyTo(redis);
    const first = `trap '' TERM; echo $$ > pid; ${STARTED}; ${HOLD}`;
    const second = `kill -0 $(cat pid) 2>/dev/null && echo overlap >> out; ${STARTED}; echo second`;
    const run = `if [ $LOOPD_ATTEMPT = 1 ]; then ${first}; else ${second}; fi`;
    const fleet = new Fleet({ job: { run, killTimeout: '1h' } }, briefly);
    const [a] = await fleet.start(proxy.url);
    const { id } = await a.client.post('job');
    await fleet.shared.expectOut(['0 1']);
    const [b] = await fleet.start(redis.url);
    proxy.hold();
    const ended = await b.client.wait(id);
    expect(fleet.shared.lines()).toEqual(['0 1', '1 2']);
    proxy.release();
    await expect.poll(() => a.log.join()).toMatch(/attempt 1 does not count/);
    expect(await a.client.show(id)).toEqual({ ...ended, state: 'succeeded', output: 'second\n' });
  });

  test('cannot overwrite the result of the one that took over, or raise an alarm', async () => {
    const redis = await startRedis();
    const proxy = await proxyTo(redis);
    const run = `${STARTED}; [ $LOOPD_ATTEMPT = 2 ] || { ${HOLD}; exit 7; }`;
    const fleet = new Fleet({ job: { run, onFailure: 'alarm' }, alarm: { run: 'true' } }, briefly);
    const [a] = await fleet.start(proxy.url);
    const { id } = await a.client.post('job');
    await fleet.shared.expectOut(['0 1']);
    const [b] = await fleet.start(redis.url);
    proxy.hold();
    fleet.shared.write({ go: '' });
    await b.client.wait(id);
    proxy.release();
    await expect.poll(() => a.log.join()).toMatch(/attempt 1 does not count/);
    expect(await a.client.show(id)).toMatchObject({ state: 'succeeded', attempt: 2, exitCode: 0 });
    await a.expectJob('job', { totals: { failed: 0 } });
    expect(await a.runs('alarm')).toEqual([]);
  });

  test('by being stopped ends its command when it wakes', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: { run: `echo $$ >> pids; ${HOLD}` } }, briefly);
    const [a] = await fleet.start(redis.url);
    const { id } = await a.client.post('job');
    await expect.poll(() => fleet.shared.lines('pids').length).toBe(1);
    const [b] = await fleet.start(redis.url);
    a.daemon.child.kill('SIGSTOP');
    onTestFinished(() => void a.daemon.child.kill('SIGCONT'));
    await expect.poll(() => fleet.shared.lines('pids').length).toBe(2);
    await b.expectStatus({
      fleet: expect.arrayContaining([expect.objectContaining({ silent: true })]),
    });
    a.daemon.child.kill('SIGCONT');
    await expect.poll(() => fleet.shared.lines('pids').map(isAlive)).toEqual([false, true]);
    fleet.shared.write({ go: '' });
    expect(await a.client.wait(id)).toMatchObject({ state: 'succeeded', attempt: 2 });
  });
});

describe.runIf(hasRedis)('an answer that is lost', () => {
  test.each([
    ['taking', /"mostBytes":\d+,"concurrency"/],
    ['starting', /\{"claim":\{[^}]*\},"lockMs"/],
    ['releasing', /"to":\{"state":"failed"/],
  ])('while %s a run costs no attempt, and its alarm comes once', async (_, request) => {
    const proxy = await proxyTo(await startRedis());
    const job = { run: `${STARTED}; exit 1`, onInterrupt: 'fail', onFailure: 'alarm' };
    const settings = { queue: { stalledAfter: '1h' } };
    const fleet = new Fleet({ job, alarm: { run: note('alarm') } }, settings);
    const [a] = await fleet.start(proxy.url);
    const sent = proxy.holdFrom(request, ['down']);
    const { id } = await a.client.post('job');
    await sent;
    await a.expectStatus({ redis: 'away' });
    proxy.abandon();
    await fleet.shared.expectOut(['0 1', 'alarm']);
    expect(await a.client.show(id)).toMatchObject({ state: 'failed', attempt: 1, exitCode: 1 });
    await a.expectStates('alarm', ['succeeded']);
  });

  test('an outcome that Redis was not there for outlasts the daemon', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: { run: `${STARTED}; ${HOLD}; echo done` } });
    const [a] = await fleet.start(redis.url);
    const { id } = await a.client.post('job');
    await fleet.shared.expectOut(['0 1']);
    await redis.kill();
    fleet.shared.write({ go: '' });
    expect((await a.end('SIGTERM')).code).toBe(0);
    await a.start();
    await redis.start();
    expect(await a.client.wait(id)).toMatchObject({
      state: 'succeeded',
      attempt: 1,
      output: 'done\n',
    });
    await a.expectJob('job', { totals: { succeeded: 1 } });
  });
});

describe.runIf(hasRedis)('a running run', () => {
  test('is put back in a Redis that was flushed, and stays in sight while Redis is away', async () => {
    const redis = await startRedis();
    const fleet = new Fleet(
      { job: { run: `echo $$ >> pids; ${HOLD}` } },
      { queue: { stalledAfter: '1m' } },
    );
    const [a] = await fleet.start(redis.url);
    const { id } = await a.client.post('job');
    await expect.poll(() => fleet.shared.lines('pids').length).toBe(1);
    await redis.call('flushall');
    await expect.poll(() => a.client.show(id)).toMatchObject({ state: 'running', attempt: 1 });
    expect(a.log.join()).toMatch(/has lost this fleet's data/);

    await redis.kill();
    await a.expectStatus({
      redis: 'away',
      jobs: [{ running: 1 }],
      fleet: [{ running: [{ run: id }] }],
    });
    await expect(a.client.cancel(id)).rejects.toThrow(/is being ended here/);
    await expect.poll(() => fleet.shared.lines('pids').map(isAlive)).toEqual([false]);
    await redis.start();
    expect(await a.client.wait(id)).toMatchObject({ state: 'cancelled', attempt: 1 });
  });
});

describe.runIf(hasRedis)('a busy daemon', () => {
  test('leaves to an idle one the runs that it cannot start', async () => {
    const redis = await startRedis();
    const jobs = { held: { run: HOLD }, quick: { run: note('$MACHINE'), concurrency: 8 } };
    const fleet = new Fleet(jobs, { maxRunning: 1 });
    const [a] = await fleet.start(redis.url);
    await a.client.post('held');
    await a.expectJob('held', { running: 1 });
    for (let i = 0; i < 4; i++) await a.forward('quick');
    await a.expectJob('quick', { queued: 4, running: 0 });
    await fleet.start(redis.url);
    await fleet.shared.expectOut([...'1111']);
  });
});

describe.runIf(hasRedis)('cancel', () => {
  test('ends a run that is running on another machine, and it is not tried again', async () => {
    const redis = await startRedis();
    const fleet = new Fleet({ job: { run: `echo $$ >> pids; ${HOLD}`, retry: 5 } });
    const [a] = await fleet.start(redis.url);
    const { id } = await a.client.post('job');
    await expect.poll(() => fleet.shared.lines('pids').length).toBe(1);
    const [b] = await fleet.start(redis.url);
    expect(await b.json('cancel', id)).toMatchObject({ state: 'cancelled', attempt: 1 });
    expect(fleet.shared.lines('pids').map(isAlive)).toEqual([false]);

    await b.end('SIGTERM');
    await a.client.retry(id);
    await expect.poll(() => fleet.shared.lines('pids').length).toBe(2);
    await b.start();
    await a.end('SIGKILL');
    expect(await b.client.cancel(id)).toMatchObject({ state: 'cancelled', attempt: 2 });
    expect(fleet.shared.lines('pids')).toHaveLength(2);
  });
});
