import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expectNoRepeats, Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { hasRelease, releasedPackage } from '../../support/released.js';
import { shiftClock } from '../../support/shifted-clock.js';
import { note } from '../../support/site.js';

const DAY = 86_400_000;
const cron = { cron: '* * * * * *', run: 'echo $LOOPD_TIME >> cron', onInterrupt: 'fail' };

describe.runIf(hasRedis)('a fleet goes by the clock of Redis', () => {
  test.each([
    ['ahead of', DAY],
    ['behind', -DAY],
  ])('beside a daemon that is a day %s it, which status names', async (way, offset) => {
    const date = new Date(Date.now() + DAY / 2);
    const fleet = new Fleet({
      cron,
      job: { run: note('$LOOPD_PAYLOAD'), expectEvery: '1h', onFailure: 'alert' },
      flaky: { run: '[ $LOOPD_ATTEMPT -gt 1 ]', retry: { attempts: 2, backoff: '200ms' } },
      date: { at: date.toISOString(), run: note('date') },
      alert: { run: note('alert') },
    });
    const redis = await startRedis();
    const [right] = await fleet.start(redis.url);
    const later = await right.forward('job', { payload: 'later', delay: DAY / 2 });
    await right.runOnce('job', 'first');
    const wrong = await shiftClock(fleet.machine(redis.url), offset).start();
    const offsets = async () => (await right.client.status()).fleet.map((each) => each.clockOffset);
    await expect.poll(async () => (await offsets()).sort()).toEqual([offset, undefined]);
    expect((await right.loopd('status')).stdout).toContain(
      `(process ${wrong.daemon.child.pid}) is 1d ${way} that of Redis`,
    );

    // With the other gone, it is the one that takes each run and makes each slot.
    await right.end('SIGTERM');
    await fleet.moreLines('cron', 3);
    const own = await wrong.forward('job', { payload: 'own', delay: DAY / 2 });
    expect(await wrong.runOnce('flaky')).toMatchObject({ state: 'succeeded', attempt: 2 });
    for (const at of [Date.now() + 500, 0])
      await wrong.client.wait((await wrong.client.post('flaky', { at })).id);
    const { at } = await wrong.runOnce('job', 'second');
    expect(Math.abs(at - Date.now())).toBeLessThan(30_000);
    await wrong.end('SIGTERM');

    await right.start();
    await fleet.moreLines('cron', 3);
    expectNoRepeats(fleet.shared.lines('cron'));
    expect(fleet.shared.lines()).toEqual(['first', 'second']);
    for (const { id } of [later, own])
      expect(Math.abs((await right.client.show(id)).at - date)).toBeLessThan(60_000);
    const dated = offset > 0 ? [{ state: 'delayed', at: date.getTime() }] : [];
    expect(await right.runs('date')).toMatchObject(dated);
    await right.expectJob('job', { overdue: false });
  });

  test('when the clock of a daemon is set back, posts keep their order and a retry its wait', async () => {
    const fleet = new Fleet({
      job: { run: note('$LOOPD_PAYLOAD') },
      flaky: { run: '[ $LOOPD_ATTEMPT -gt 1 ]', retry: { attempts: 2, backoff: '2s' } },
    });
    const redis = await startRedis();
    const machine = await shiftClock(fleet.machine(redis.url), 0).start();
    const { id } = await machine.client.post('flaky');
    await machine.expectStates('flaky', ['delayed']);
    await redis.kill();
    await machine.client.post('job', { payload: 'before' });
    shiftClock(machine, -DAY);
    await expect
      .poll(async () => (await machine.runs('job'))[0].at)
      .toBeLessThan(Date.now() - DAY / 2);
    await machine.client.post('job', { payload: 'after' });
    await redis.start();
    await fleet.shared.expectOut(['before', 'after']);
    expect(await machine.client.wait(id)).toMatchObject({ state: 'succeeded', attempt: 2 });
  });

  test.runIf(hasRelease)(
    'and sets a schedule going again that an earlier release with a wrong clock has stopped',
    async () => {
      const [redis, fleet] = [await startRedis(), new Fleet({ cron })];
      const cli = join(releasedPackage('9d50a78'), 'dist/cli.js');
      const old = await Object.assign(shiftClock(fleet.machine(redis.url), DAY), { cli }).start();
      await fleet.moreLines('cron', 1);
      await old.end('SIGTERM');
      await fleet.start(redis.url);
      await fleet.moreLines('cron', 3);
      expectNoRepeats(fleet.shared.lines('cron'));
    },
    300_000,
  );
});
