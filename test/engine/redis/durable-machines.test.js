// Durable handlers on several machines, each of which is a looper with a folder of its own.
import { DurableHandler } from 'loopd/durable';
import { describe, expect, test } from 'vitest';
import { Diary, Patient } from '../../fixtures/durable.js';
import { Desk } from '../../support/durable.js';
import { hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { printedErrors } from '../../support/scoped.js';

const range = (length) => Array.from({ length }, (_, i) => i);

async function setUp(count) {
  const redis = await startRedis();
  const desks = range(count).map(() => new Desk({ redis: redis.url, stalledAfter: 1000 }));
  return { redis, desks };
}

/** Opens a looper on each desk, and waits until all have heard of each other. */
async function openAll(desks, options) {
  const loopers = await Promise.all(desks.map((desk) => desk.open(options)));
  const client = await desks[0].client();
  await expect.poll(async () => (await client.status()).fleet).toHaveLength(desks.length);
  return loopers;
}

async function launched(desk, code = '') {
  const program = desk.launch(code);
  await program.prints('open');
  return program;
}

describe.runIf(hasRedis)('two machines', () => {
  test("run a key's events one at a time, in the order of each sender, and tell each caller", async () => {
    const loopers = await openAll((await setUp(2)).desks);
    const calls = range(200).map((i) => loopers[i % 2].get(Diary, 'ann').call('note', i));
    const places = await Promise.all(calls);
    const notes = await loopers[0].get(Diary, 'ann').call('read');
    expect(places.map((place) => notes[place - 1])).toEqual(range(200));
    for (const half of [0, 1])
      expect(notes.filter((i) => i % 2 === half)).toEqual(range(100).map((i) => 2 * i + half));
    await expect(loopers[1].get(Diary, 'ann').call('overdraw')).rejects.toMatchObject({
      missing: 5,
    });
  });

  test('share the keys, though one could run them all', async () => {
    const { desks } = await setUp(2);
    const [looper] = await openAll(desks);
    await Promise.all(
      range(400).map((i) => looper.get(Diary, `${i % 20}`).postEvent('mark', i, 30)),
    );
    await looper.idle();
    const counts = desks.map(({ trace }) => trace.length);
    expect(counts[0] + counts[1]).toBe(400);
    expect(Math.min(...counts)).toBeGreaterThan(80);
  });

  test("leave a key that is in steady use where its instance is, and take it when that one's machine has gone", async () => {
    const { desks } = await setUp(2);
    const loopers = await openAll(desks);
    for (const i of range(200)) await loopers[i % 2].get(Diary, 'ann').call('mark', i);
    const lists = desks.map(({ trace }) => trace.map((line) => Number.parseInt(line, 10)));
    const moves = range(199).filter((i) => lists[0].includes(i) !== lists[0].includes(i + 1));
    expect(moves.length).toBeLessThan(40);
    const keeper = lists[0].includes(199) ? 0 : 1;
    await loopers[keeper].close();
    expect(await loopers[1 - keeper].get(Diary, 'ann').call('note', 'last')).toBe(201);
  });

  test('in a rolling deploy, each takes only what it can run, and the order holds', async () => {
    const ran = [];
    class Old extends DurableHandler {
      state = [];
      add(text) {
        ran.push(`${this.constructor.name} ${text}`);
        this.state.push(text);
        return this.state;
      }
    }
    class New extends Old {
      twice(text) {
        this.add(`${text}${text}`);
      }
    }
    const { desks } = await setUp(2);
    const old = await desks[0].open({ handlers: { List: Old } });
    const recent = await desks[1].open({ handlers: { List: New, Diary } });
    await Promise.all(
      range(20).map(async (key) => {
        const list = recent.get(New, `${key}`);
        await Promise.all([list.postEvent('add', 'a'), list.postEvent('twice', 'b')]);
        expect(await old.get(Old, `${key}`).call('add', 'c')).toEqual(['a', 'bb', 'c']);
        expect(await recent.get(Diary, `${key}`).call('note', 'x')).toBe(1);
      }),
    );
    expect(ran).toHaveLength(60);
    expect(ran).not.toContain('Old bb');
  });

  test('can each show, retry, cancel and pause what the other has', async () => {
    printedErrors();
    const { desks } = await setUp(2);
    const ann = (await desks[0].open()).get(Diary, 'ann');
    await ann.call('note', 'first');
    const failed = await ann.postWith({}, 'failUntil', 2);
    const running = await ann.postWith({}, 'waitForAbort');
    const timer = await ann.postDelayedEvent(1e9, 'note', 'early');
    await desks[0].expectTrace('waiting ann 1');
    await desks[1].open();
    const client = await desks[1].client();
    expect(await client.inspect('Diary', 'ann')).toMatchObject({
      state: { notes: ['first'] },
      runs: [
        { id: running.id, state: 'running', attempt: 1 },
        { id: timer.id, state: 'delayed' },
      ],
    });
    const { jobs, fleet } = await client.status();
    expect(jobs[0]).toMatchObject({ name: 'Diary', running: 1, delayed: 1, failing: failed.id });
    expect(fleet.flatMap((each) => each.running)).toEqual([{ job: 'Diary', run: running.id }]);
    expect(await client.history({ state: 'failed' })).toMatchObject([
      { id: failed.id, reason: 'not yet' },
    ]);

    await client.pause('Diary');
    for (const { id } of [failed, timer]) await client.retry(id);
    expect(await client.cancel(running.id)).toMatchObject({ state: 'cancelled' });
    expect(await client.history({ state: 'queued' })).toHaveLength(2);
    await client.resume('Diary');
    expect(await ann.call('read')).toEqual(['first', 'attempt 2', 'early']);
  });

  test('one that was frozen past its lease changes nothing when it wakes', async () => {
    const { desks } = await setUp(2);
    const gate = JSON.stringify(desks[0].gate);
    const frozen = await launched(
      desks[0],
      `looper.get(Diary, 'ann').postEvent('tellAfter', ${gate}, 'bob');`,
    );
    await desks[0].expectTrace('waiting ann 1');
    frozen.child.kill('SIGSTOP');
    desks[0].openGate();
    const looper = await desks[1].open();
    expect(await looper.get(Diary, 'ann').call('note', 'later')).toBe(2);
    expect(desks[1].trace).toEqual(['waiting ann 2']);
    frozen.child.kill('SIGCONT');
    // It then has the old state in an instance, and is the only machine left.
    await looper.close();
    const sender = await desks[1].openSender();
    expect(await sender.get(Diary, 'ann').call('read')).toEqual(['waited', 'later']);
    expect(await sender.get(Diary, 'bob').call('read')).toEqual(['told']);
  });

  test('an event that kills each machine that takes it fails, and its neighbours do not', async () => {
    const { desks } = await setUp(1);
    const sender = await desks[0].openSender();
    const [ann, bob] = ['ann', 'bob'].map((key) => sender.get(Patient, key));
    await Promise.all([
      ann.postEvent('note', 'before'),
      ann.postEvent('killProcess'),
      ann.postEvent('note', 'after'),
      bob.postEvent('mark', 'beside', 200),
    ]);
    const reading = Promise.all([ann.call('read'), bob.call('read')]);
    let lives = 0;
    for (let notes; !Array.isArray(notes); lives++)
      notes = await Promise.race([reading, desks[0].launch('').ended]);
    expect(await reading).toEqual([
      ['before', expect.stringMatching(/^killProcess.*3 times in a row/), 'after'],
      ['beside'],
    ]);
    expect(lives).toBeLessThanOrEqual(5);
  });
});

describe.runIf(hasRedis)('a turn', () => {
  /** The events wait until all are posted, so that one turn is offered them all. */
  async function turnOf(post) {
    const redis = await startRedis();
    const proxy = await proxyTo(redis);
    const desk = new Desk({ redis: proxy.url });
    const ann = (await desk.open()).get(Diary, 'ann');
    const other = (await new Desk({ redis: redis.url }).openSender()).get(Diary, 'ann');
    const client = await desk.client();
    await ann.call('facts');
    await client.pause('Diary');
    const posted = post(other, desk);
    await other.hasEvents();
    return { redis, proxy, desk, ann, other, posted, begin: () => client.resume('Diary') };
  }

  test('answers a quick call without waiting for a slow event behind it', async () => {
    const { desk, ann, posted, begin } = await turnOf((other, { gate }) => [
      other.call('note', 'quick'),
      other.call('waitFor', gate),
      other.call('note', 'last'),
    ]);
    await begin();
    expect(await posted[0]).toBe(1);
    desk.openGate();
    expect(await Promise.all(posted)).toEqual([1, 2, 3]);
    expect([desk.trace, await ann.call('read')]).toEqual([
      ['waiting ann 1'],
      ['quick', 'waited', 'last'],
    ]);
  });

  test.each([
    ['removed', (other) => other.removeEvents('other'), ['a', 'c']],
    ['erased', (other) => other.erase(), []],
  ])('stores nothing of an event that is %s after it has started', async (_how, disturb, notes) => {
    const { proxy, ann, other, begin } = await turnOf((ref) =>
      Promise.all([
        ref.postEvent('note', 'a'),
        ref.postEvent('other', 'b'),
        ref.postEvent('note', 'c'),
      ]),
    );
    const saving = proxy.holdFrom(/"saves":\[\{/, ['up']);
    await begin();
    await saving;
    await disturb(other);
    proxy.release();
    expect(await ann.call('read')).toEqual(notes);
  });

  test('whose answer is lost is stored once, and counted', async () => {
    printedErrors();
    const { redis, proxy, desk, ann, begin } = await turnOf((other) =>
      other.postEvent('tell', 'ann', ['postEvent', 'note', 'once']),
    );
    const saving = proxy.holdAnswersFrom(/"saves":\[\{/);
    await begin();
    await saving;
    await expect.poll(() => redis.call('get', 'loopd:Diary:@key:ann')).not.toMatch('tell');
    proxy.cut();
    proxy.release();
    expect(await ann.call('read')).toEqual(['once']);
    const client = await desk.client();
    await expect.poll(async () => (await client.status()).jobs[0].totals.succeeded).toBe(4);
  });

  test('leaves nothing in Redis of a key that is erased, and keeps any text as it is', async () => {
    const { redis, ann, begin } = await turnOf(() => {});
    await begin();
    const odd = [new Map([['\ud800', '\0\u2028é']]), '\udc00"\\', 'x'.repeat(300_000)];
    expect(await ann.call('keep', odd)).toEqual(odd);
    await expect(ann.call('overdraw')).rejects.toThrow('overdrawn');
    expect(await ann.call('kept')).toEqual(odd);
    await ann.postRepeatedEvent(Infinity, 5, 'note', 'tick');
    await ann.erase();
    await expect
      .poll(async () =>
        (await redis.call('keys', 'loopd:Diary:*')).filter(
          (key) => !/:(meta|marker|@able|@order|@methods)$/.test(key),
        ),
      )
      .toEqual([]);
  });
});
