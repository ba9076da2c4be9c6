// Posts and calls on their way to a Redis that is away, silent, full or wiped.
import { describe, expect, test } from 'vitest';
import { Diary } from '../../fixtures/durable.js';
import { Desk } from '../../support/durable.js';
import { runScript } from '../../support/processes.js';
import { hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { printedErrors } from '../../support/scoped.js';
import { Site } from '../../support/site.js';

const range = (length) => Array.from({ length }, (_, i) => i);

async function setUp() {
  printedErrors();
  const redis = await startRedis();
  const proxy = await proxyTo(redis);
  return { redis, proxy, desk: new Desk({ redis: proxy.url }) };
}

const OUTAGES = {
  away: [(redis) => redis.kill(), (redis) => redis.start()],
  frozen: [(redis) => redis.child.kill('SIGSTOP'), (redis) => redis.child.kill('SIGCONT')],
  full: [1, 0].map((most) => (redis) => redis.call('config', 'set', 'maxmemory', most)),
};

describe.runIf(hasRedis)('a looper with a folder', () => {
  test.each(Object.keys(OUTAGES))(
    'keeps its posts, and their order, while Redis is %s',
    async (how) => {
      const { redis, desk } = await setUp();
      const [begin, end] = OUTAGES[how];
      const ann = (await desk.open()).get(Diary, 'ann');
      const post = (from) => Promise.all(range(600).map((i) => ann.postEvent('note', from + i)));
      await post(0);
      await begin(redis);
      await post(600);
      const call = ann.call('note', 1200);
      await expect(ann.hasEvents()).rejects.toMatchObject({ code: 'REDIS_AWAY' });
      await end(redis);
      await post(1201);
      expect(await call).toBe(1201);
      expect(await ann.call('read')).toEqual(range(1801));
    },
  );

  test('sends them after a crash, each once, though Redis had some and its answer was lost', async () => {
    const { redis, proxy, desk } = await setUp();
    const held = proxy.holdAnswersFrom(/"changes":\[\[/);
    const program = desk.launch(`
      const ann = looper.get(Diary, 'ann');
      await ann.postEvent('note', 'in doubt');
      await ann.postDelayedEvent(1, 'note', 'on disk');
      console.log('stored');`);
    await held;
    await expect.poll(() => redis.call('keys', 'loopd:@sent:*')).toHaveLength(1);
    await redis.kill();
    proxy.cut();
    proxy.release();
    await program.prints('stored');
    program.child.kill('SIGKILL');
    await program.ended;
    await redis.start();
    expect(await (await desk.open()).get(Diary, 'ann').call('read')).toEqual([
      'in doubt',
      'on disk',
    ]);
  });

  test('closes in good time while Redis is away, and its event then runs again', async () => {
    const { redis, desk } = await setUp();
    const looper = await desk.open();
    await looper.get(Diary, 'ann').postEvent('waitFor', desk.gate);
    await desk.expectTrace('waiting ann 1');
    await redis.kill();
    desk.openGate();
    await looper.close();
    await redis.start();
    expect(await (await desk.open()).get(Diary, 'ann').call('read')).toEqual(['waited']);
  });

  test('says what waits on disk, and that its keys cannot be read without it', async () => {
    const { redis, proxy, desk } = await setUp();
    const looper = await desk.open();
    await redis.kill();
    proxy.cut();
    await looper.get(Diary, 'ann').postEvent('note', 'x');
    expect((await (await desk.client()).status()).redisProblem).toMatch(
      '1 post to a handler waits',
    );
    await looper.close();
    expect(
      await new Site().loopd('inspect', 'Diary', 'ann', '--state-dir', desk.stateDir),
    ).toMatchObject({ code: 3, stderr: expect.stringContaining('keys are in Redis') });
  });

  test('tells a caller that Redis has lost the call', async () => {
    const { redis, desk } = await setUp();
    const ann = (await desk.open()).get(Diary, 'ann');
    await (await desk.client()).pause('Diary');
    const call = ann.call('note', 'lost');
    await ann.hasEvents();
    await redis.call('flushall');
    await expect(call).rejects.toMatchObject({
      code: 'REDIS_AWAY',
      message: expect.stringContaining('has lost the call'),
    });
  });

  test('does not post through a process that has the folder and no Redis', async () => {
    const { desk } = await setUp();
    await Object.assign(new Desk(), { stateDir: desk.stateDir }).open();
    await expect(desk.open()).rejects.toThrow('does not use Redis. This looper runs events from');
  });

  test('does not share its folder with another fleet, or with a sender', async () => {
    const { redis, desk } = await setUp();
    await desk.open();
    for (const unlike of [{ prefix: 'other' }, { redis: redis.url }, { handlers: {} }])
      await expect(desk.open(unlike)).rejects.toMatchObject({ code: 'ALREADY_RUNNING' });
    expect(await (await desk.open()).get(Diary, 'ann').call('read')).toEqual([]);
  });

  test('says what it leaves on disk, and gives that to no other prefix', async () => {
    const { redis, desk } = await setUp();
    const printed = printedErrors();
    const looper = await desk.open();
    await redis.kill();
    await looper.get(Diary, 'ann').postEvent('note', 'kept');
    await looper.close();
    expect(printed().join()).toMatch('1 post waits here for Redis');
    await redis.start();
    await expect(desk.open({ prefix: 'other' })).rejects.toThrow(/1 waiting post for .*"loopd"/);
    const again = await desk.open();
    expect(await again.get(Diary, 'ann').call('read')).toEqual(['kept']);
    await again.close();
    expect(await (await desk.open({ prefix: 'other' })).get(Diary, 'ann').call('read')).toEqual([]);
  });
});

describe.runIf(hasRedis)('a sender only', () => {
  test('posts before any machine runs the class, calls without polling, and lets its process end', async () => {
    const { redis, desk } = await setUp();
    const sent = await runScript(`
      import { DurableLooper } from 'loopd/durable';
      const looper = await DurableLooper.open({ redis: ${JSON.stringify(redis.url)} });
      await looper.get('Diary', 'ann').postEvent('note', 'first');
      await looper.close();`);
    expect(sent).toMatchObject({ code: 0, stderr: '' });
    const ann = (await desk.openSender()).get(Diary, 'ann');
    const call = ann.call('read');
    expect(await ann.hasEvents('read')).toBe(true);
    // Its beats pass, and it asks nothing else.
    const count = async (command) =>
      Number(/calls=(\d+)/.exec(await redis.info(`cmdstat_${command}`))?.[1] ?? 0);
    await expect.poll(() => redis.info('blocked_clients')).toBe('1');
    // Its first beat with a call looks once whether Redis still has that.
    await expect.poll(() => redis.call('keys', 'loopd:@caller:*')).toHaveLength(1);
    for (const beats of [2, 4]) {
      await redis.call('config', 'resetstat');
      await expect.poll(() => count('time')).toBeGreaterThanOrEqual(beats);
    }
    expect(await Promise.all(['xread', 'hget', 'hmget', 'get'].map(count))).toEqual([0, 0, 0, 0]);
    await desk.open();
    expect(await call).toEqual(['first']);
  });

  test.each(Object.keys(OUTAGES))(
    'is refused while Redis is %s, and can send the same again',
    async (how) => {
      const { redis, proxy, desk } = await setUp();
      const [begin, end] = OUTAGES[how];
      const ann = (await desk.openSender()).get(Diary, 'ann');
      await ann.postEvent('note', 'before');
      await begin(redis);
      // The proxy would keep the sender from seeing that its connection is closed.
      if (how === 'away') proxy.cut();
      const refused = [ann.postEvent('note', 'again'), ann.call('note', 'never')];
      for (const asked of await Promise.allSettled(refused))
        expect(asked.reason).toMatchObject({ code: 'REDIS_AWAY' });
      await end(redis);
      await ann.postEvent('note', 'again');
      await desk.open();
      expect(await ann.call('read')).toEqual(['before', 'again']);
    },
  );

  test('sends again by itself when an answer is lost, and makes one event', async () => {
    const { redis, proxy, desk } = await setUp();
    const ann = (await desk.openSender()).get(Diary, 'ann');
    const held = proxy.holdAnswersFrom(/"changes":\[\[/);
    const posting = ann.postEvent('note', 'once');
    await held;
    await expect.poll(() => redis.call('keys', 'loopd:@sent:*')).toHaveLength(1);
    proxy.cut();
    proxy.release();
    await posting;
    await desk.open();
    expect(await ann.call('read')).toEqual(['once']);
  });

  test('is told that a flush has lost its call', async () => {
    const { redis, desk } = await setUp();
    const call = (await desk.openSender()).get(Diary, 'ann').call('note', 'lost');
    await expect.poll(() => redis.call('keys', 'loopd:@caller:*')).toHaveLength(1);
    await redis.call('flushall');
    await expect(call).rejects.toThrow('has lost the call');
  });

  test('leaves few of its replies in Redis', async () => {
    const { redis, desk } = await setUp();
    await desk.open();
    const ann = (await desk.openSender()).get(Diary, 'ann');
    for (const _ of range(20)) await ann.call('keep', 'x'.repeat(100_000));
    const [mailbox] = await redis.call('keys', 'loopd:@mail:*');
    await expect.poll(() => redis.call('xlen', mailbox)).toBeLessThan(6);
  });
});
