import { describe, expect, test } from 'vitest';
import { Diary, Patient } from '../../fixtures/durable.js';
import { Desk } from '../../support/durable.js';
import { hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { printedErrors } from '../../support/scoped.js';
import { HOLD, note, Site } from '../../support/site.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const ODD_KEY = `\ud800${'é'.repeat(100)}`;

const move = (desk, url, ...flags) =>
  new Site().launch(['move-to-redis', '--state-dir', desk.stateDir, '--redis', url, ...flags]);

async function filled(fill) {
  const desk = new Desk();
  const looper = await desk.open();
  await fill(looper, await desk.client());
  await looper.close();
  return desk;
}

describe.runIf(hasRedis)('loopd move-to-redis', () => {
  test('carries states, events, timers, retries and ids, and a looper refuses Redis until then', async () => {
    const desk = await filled(async (looper, client) => {
      const ann = looper.get(Diary, 'ann');
      await ann.postWith({ id: 'seen' }, 'note', 'old');
      await looper.get(Diary, ODD_KEY).call('note', 'odd');
      await ann.postWith({ cron: '@yearly', replace: true }, 'other', 'yearly');
      await ann.postDelayedEvent(1e9, 'note', 'timer');
      await looper.get(Patient, 'bob').postEvent('failUntil', 2);
      await looper.get(Patient, 'bob').postEvent('note', 'behind');
      await looper.idle();
      await client.pause('Diary');
      await Promise.all(['a', 'b'].map((text) => ann.postEvent('note', text)));
    });
    const redis = await startRedis();
    desk.fleet = { redis: redis.url };
    await expect(desk.open()).rejects.toThrow(
      /keys of Diary, Patient.*loopd move-to-redis --state-dir/,
    );
    expect(await move(desk, redis.url).ended).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Diary: moved 2 states and 4 waiting runs\nPatient: moved/),
    });
    expect((await move(desk, redis.url).ended).stdout).toBe('There is nothing to move\n');

    const looper = await desk.open();
    const [ann, client] = [looper.get(Diary, 'ann'), await desk.client()];
    await ann.postWith({ id: 'seen' }, 'note', 'twice');
    await ann.postWith({ cron: '@yearly', replace: true }, 'other', 'yearly');
    await client.resume('Diary');
    expect(await ann.call('read')).toEqual(['old', 'a', 'b']);
    expect(await looper.get(Diary, ODD_KEY).call('read')).toEqual(['odd']);
    expect(await looper.get(Patient, 'bob').call('read')).toEqual(['attempt 2', 'behind']);
    const { runs } = await client.inspect('Diary', 'ann');
    expect(runs.map(({ state, event }) => `${state} ${event.method}`).sort()).toEqual([
      'delayed note',
      'delayed other',
    ]);
    expect(runs.find(({ repeat }) => !repeat).at - Date.now()).toBeGreaterThan(0.99e9);
  });

  test('makes no event twice if it is killed, though the fleet runs what it has moved so far', async () => {
    const keys = range(450).map(String);
    const desk = await filled(async (looper, client) => {
      await Promise.all(keys.map((key) => looper.get(Diary, key).call('note', 'old')));
      await client.pause('Diary');
      await Promise.all(keys.map((key) => looper.get(Diary, key).postEvent('note', 'new')));
      await Promise.all(range(1200).map((i) => looper.get(Diary, 'long').postEvent('note', i)));
    });
    const redis = await startRedis();
    const proxy = await proxyTo(redis);
    const fleet = new Desk({ redis: redis.url });
    const other = await fleet.open();
    for (const page of [2, 4]) {
      const held = proxy.holdAnswersFrom(RegExp(`"page":${page},`));
      const moving = move(desk, proxy.url);
      await held;
      await expect
        .poll(async () =>
          redis.call('hget', (await redis.call('keys', 'loopd:@moved:*'))[0], 'page'),
        )
        .toBe(`${page}`);
      moving.child.kill('SIGKILL');
      await moving.ended;
      proxy.release();
      if (page === 2) await (await fleet.client()).resume('Diary');
      await other.idle();
      await expect(desk.open()).rejects.toThrow(/was interrupted. Finish it .* --prefix loopd"/);
    }
    expect(await move(desk, redis.url, '--prefix', 'other').ended).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/interrupted move for Redis at .* \(prefix "loopd"\)/),
    });
    expect(await move(desk, redis.url).ended).toMatchObject({ code: 0 });
    const notes = await Promise.all(keys.map((key) => other.get(Diary, key).call('read')));
    expect(notes).toEqual(keys.map(() => ['old', 'new']));
    expect(await other.get(Diary, 'long').call('read')).toEqual(range(1200));
  });

  test('carries a pause into a fleet that runs the class, and a looper without Redis is then warned', async () => {
    const desk = await filled(async (looper, client) => {
      await client.pause('Diary');
      await looper.get(Diary, 'ann').postEvent('note', 'held');
    });
    const redis = await startRedis();
    const fleet = new Desk({ redis: redis.url });
    const other = await fleet.open();
    await other.get(Diary, 'bob').call('read');
    expect(await move(desk, redis.url).ended).toMatchObject({ code: 0 });
    await other.idle();
    expect(await (await fleet.client()).inspect('Diary', 'ann')).toMatchObject({
      runs: [{ state: 'queued' }],
    });
    const printed = printedErrors();
    await desk.open();
    expect(printed().join()).toMatch(/has been used with Redis at .* has none of the keys/);
  });

  test('leaves a key that has a state on both sides, and says so', async () => {
    const desk = await filled((looper) =>
      Promise.all(['ann', 'bob'].map((key) => looper.get(Diary, key).call('note', 'here'))),
    );
    const redis = await startRedis();
    const other = await new Desk({ redis: redis.url }).open();
    const [ann, bob] = ['ann', 'bob'].map((key) => other.get(Diary, key));
    await ann.call('note', 'there');
    expect(await move(desk, redis.url).ended).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/1 key stayed here.*: Diary ann\./),
    });
    expect([await ann.call('read'), await bob.call('read')]).toEqual([['there'], ['here']]);
    await ann.erase();
    expect(await move(desk, redis.url).ended).toMatchObject({ code: 0 });
    expect(await ann.call('read')).toEqual(['here']);
  });

  test("carries a crashed daemon's keyed runs and batches by its config, and names what stops it", async () => {
    const jobs = {
      job: { key: 'k', onBusy: 'coalesce', run: `${note('$LOOPD_PAYLOAD')}; ${HOLD}` },
    };
    const [site, redis] = [await new Site({ jobs }).start(), await startRedis()];
    for (const payload of ['1', '2', '3']) await site.client.post('job', { payload });
    await site.expectOut(['1']);
    const said = async () => (await site.loopd('move-to-redis')).stderr;
    expect(await said()).toMatch('does not say where Redis is');
    site.configure({ jobs, queue: { redis: redis.url } });
    expect(await said()).toMatch('Stop it first');
    await site.end('SIGKILL');
    expect((await site.loopd('run')).stderr).toMatch(/keys of job.*"loopd move-to-redis"/);
    await redis.kill();
    expect(await said()).toMatch(/ECONNREFUSED.*give this command again/);
    await redis.start();
    expect(await site.json('move-to-redis')).toEqual([
      { job: 'job', states: 0, runs: 2, conflicts: [] },
    ]);
    site.write({ go: '' });
    await site.start();
    await site.expectStates('job', ['succeeded', 'succeeded']);
    expect([site.lines(), (await site.runs('job'))[1].events]).toEqual([['1', '1', '3'], 2]);
  });
});
