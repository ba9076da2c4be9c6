// What events do, on this thread and on a virtual clock.
import { DurableHandler } from 'loopd/durable';
import { describe, expect, test } from 'vitest';
import { Diary, Hasty, Patient } from '../../fixtures/durable.js';
import { Desk } from '../../support/durable.js';
import { printedErrors, virtualClock } from '../../support/scoped.js';

const [HOUR, DAY] = [3_600_000, 86_400_000];

export function durableContract(newFleet) {
  async function setUp(Class = Diary) {
    const { queue } = await newFleet();
    const clock = virtualClock({ date: Date.UTC(2030, 0, 1) });
    const desk = new Desk(queue);
    const looper = await desk.open({ handlers: { [Class.name]: Class } });
    const reopen = async (handler = Class) => {
      await set.looper.close();
      set.looper = await desk.open({ handlers: { [Class.name]: handler } });
      return set.looper.get(handler, 'ann');
    };
    // The clock does not wait for Redis, and a long time would take too many beats.
    const settle = async () => {
      await set.looper.idle();
      await (await desk.client()).status();
    };
    const passInSteps = async (ms) => {
      for (let left = ms; left > 0; left -= ms > 5000 ? ms : 1000) {
        await settle();
        clock.stall(ms > 5000 ? ms : Math.min(left, 1000));
        await clock.advance(0);
      }
      await settle();
    };
    const pass = queue ? passInSteps : (ms) => clock.advance(ms);
    const stall = async (ms) => {
      if (queue)
        await desk.client().then(
          (client) => client.status(),
          () => {},
        );
      clock.stall(ms);
    };
    const set = { clock, pass, stall, desk, looper, ann: looper.get(Class, 'ann'), reopen };
    return set;
  }

  describe('time', () => {
    test('a delay outlasts its looper, and is never early', async () => {
      const { pass, desk, ann, reopen } = await setUp();
      await ann.postDelayedEvent(3 * DAY, 'failUntil', 1);
      await pass(DAY);
      await reopen();
      await pass(2 * DAY - 1);
      expect(desk.trace).toEqual([]);
      await pass(1);
      expect(desk.trace).toHaveLength(1);
    });

    test('events run by due time, and then in order of posting', async () => {
      const { clock, stall, ann } = await setUp();
      await Promise.all([
        ann.post_delayed_event(20, 'note', 'e'),
        ann.postEventAt(clock.date().getTime() + 10, 'note', 'c'),
        ann.postWith({ delay: 10 }, Diary.prototype.note, 'd'),
        ann.post_event('note', 'a'),
        ann.postEventAt(new Date(0), 'note', 'b'),
      ]);
      await stall(30);
      await ann.postEvent('note', 'f');
      expect((await ann.call('read')).join('')).toBe('abcdef');
    });

    test("a post does not overtake its key's timer, however many others are overdue", async () => {
      const { stall, looper } = await setUp();
      const diaries = Array.from({ length: 1200 }, (_, i) => looper.get(Diary, `${i}`));
      await Promise.all(diaries.map((each) => each.postDelayedEvent(10, 'note', 'timer')));
      await stall(20);
      expect(await diaries.at(-1).call('read')).toEqual(['timer']);
    });

    test('a repeat keeps its rhythm and its count through a stop', async () => {
      const { pass, stall, ann, looper, reopen } = await setUp();
      await ann.postRepeatedEvent(5, 1000, 'note', 'tick');
      await pass(1000);
      await looper.close();
      await stall(2500);
      const again = await reopen();
      await pass(499);
      expect(await again.call('read')).toHaveLength(4);
      await pass(DAY);
      expect(await again.call('read')).toHaveLength(5);
    });

    test('a repeat is ended by its handle, or by its own method', async () => {
      const { pass, ann } = await setUp();
      const handle = await ann.postRepeatedEvent(Infinity, 1000, 'note', 'tick');
      await ann.postRepeatedEvent(
        Infinity,
        1000,
        'perform',
        ['note', 'once'],
        ['removeEvents', 'perform'],
      );
      await ann.postDelayedEvent(HOUR, 'note', 'other');
      await pass(1000);
      await handle.cancel();
      await pass(HOUR);
      expect(await ann.call('read')).toEqual(['tick', 'once', 'tick', 'other']);
      expect(await ann.hasEvents()).toBe(false);
    });

    test('a cron can be posted at every start, and of its missed slots one runs', async () => {
      const { pass, stall, desk, ann, looper, reopen } = await setUp();
      const post = (ref) =>
        ref.postWith({ cron: '0 3 * * *', timezone: 'Asia/Tokyo', replace: true }, 'note', 'night');
      await post(ann);
      await post(ann);
      await pass(18 * HOUR - 1);
      expect(await ann.call('read')).toEqual([]);
      await pass(1);
      expect(await ann.call('read')).toHaveLength(1);

      // The pause keeps the missed slot waiting until it has been replaced.
      await (await desk.client()).pause('Diary');
      await looper.close();
      await stall(3.5 * DAY);
      const again = await reopen();
      await post(again);
      await (await desk.client()).resume('Diary');
      expect(await again.call('read')).toHaveLength(2);
      await pass(DAY);
      expect(await again.call('read')).toHaveLength(3);
    });

    test('an id is remembered for 30 days, for its key', async () => {
      const { pass, stall, looper, ann, reopen } = await setUp();
      const post = (ref, text) => ref.postWith({ id: 'order 1' }, 'note', text);
      const [first, second] = await Promise.all([post(ann, 'a'), post(ann, 'b')]);
      expect(second.id).toBe(first.id);
      await post(looper.get(Diary, 'bob'), 'c');
      expect(await looper.get(Diary, 'bob').call('read')).toEqual(['c']);
      const again = await reopen();
      await stall(30 * DAY - 1);
      await post(again, 'd');
      await pass(1);
      await post(again, 'e');
      expect(await again.call('read')).toEqual(['a', 'e']);
    });

    test('an instance is loaded anew once it has been idle', async () => {
      const { pass, ann } = await setUp();
      await ann.call('note', 'a');
      expect(await ann.call('facts')).toMatchObject({ key: 'ann', scratch: 1 });
      await pass(120_000);
      expect(await ann.call('facts')).toMatchObject({ scratch: 0 });
      expect(await ann.call('read')).toEqual(['a']);
    });
  });

  describe("an event's end", () => {
    test('has none of what an event did if it throws, in memory either', async () => {
      const { pass, looper, ann } = await setUp();
      await ann.postDelayedEvent(10, 'other', 'kept');
      const steps = [
        ['note', 'lost'],
        ['removeEvents', 'other'],
        ['postEvent', 'note', 'lost'],
        ['tell', 'bob', ['postEvent', 'note', 'lost']],
        ['overdraw'],
      ];
      await expect(ann.call('perform', ...steps)).rejects.toThrow('overdrawn');
      expect(await ann.call('facts')).toMatchObject({ scratch: 0 });
      await pass(10);
      expect(await ann.call('read')).toEqual(['kept']);
      expect(await looper.get(Diary, 'bob').call('read')).toEqual([]);
    });

    test('hasEvents takes account of what the event has done so far', async () => {
      const { ann } = await setUp();
      await ann.postDelayedEvent(10, 'other', 'x');
      const has = (method) => ['hasEvents', method];
      const seen = await ann.call(
        'perform',
        ...[has('other'), has('note'), has('perform'), ['postEvent', 'note', 'y'], has('note')],
        ...[['removeEvents', 'other'], has('other'), has(), ['removeEvents'], has()],
      );
      expect(seen.filter((each) => each !== undefined)).toEqual([
        true,
        false,
        false,
        true,
        false,
        true,
        false,
      ]);
    });

    test("removes and erases another key's events and state", async () => {
      const { pass, looper, ann } = await setUp();
      const bob = looper.get(Diary, 'bob');
      await bob.call('note', 'old');
      await bob.postDelayedEvent(10, 'note', 'erased');
      await ann.call('tell', 'bob', ['erase'], ['postEvent', 'note', 'new']);
      await pass(10);
      expect(await bob.call('read')).toEqual(['new']);
    });

    test('erase from outside calls off the running event too', async () => {
      const { desk, ann } = await setUp();
      await ann.call('note', 'old');
      await ann.postEvent('waitForAbort');
      const behind = expect(ann.call('read')).rejects.toMatchObject({ name: 'CancelledError' });
      await desk.expectTrace('waiting ann 1');
      await ann.erase();
      await behind;
      expect(await ann.call('read')).toEqual([]);
    });

    test('a call from inside is refused, with the way round', async () => {
      const { ann } = await setUp();
      for (const asking of [
        ann.call('perform', ['call', 'read']),
        ann.call('tell', 'bob', ['call', 'read']),
      ])
        await expect(asking).rejects.toThrow(/cannot make a call.*Post to that instance/);
    });

    test('onStart upgrades old state, as a part of the first event', async () => {
      const { ann, reopen } = await setUp();
      await ann.call('note', 'a');
      class Newer extends DurableHandler {
        state = { text: '' };
        async onStart() {
          await null;
          if (this.state.notes) this.state = { text: `${this.key}: ${this.state.notes}` };
        }
        read() {
          return this.state.text;
        }
      }
      expect(await (await reopen(Newer)).call('read')).toBe('ann: a');
    });
  });

  describe('a failure', () => {
    test('holds its key through its retries, under one id, and no other key', async () => {
      const { pass, desk, looper, ann } = await setUp(Patient);
      await ann.postEvent('failUntil', 3);
      await ann.postEvent('note', 'next');
      expect(await looper.get(Patient, 'bob').call('note', 'free')).toBe(1);
      await pass(2999);
      expect(desk.trace).toHaveLength(2);
      await pass(1);
      expect(await ann.call('read')).toEqual(['attempt 3', 'next']);
      const [id] = desk.trace[0].split(' ');
      expect(desk.trace).toEqual([`${id} 1`, `${id} 2`, `${id} 3`]);
    });

    test('for good is kept, onError hears of it, and the key goes on', async () => {
      const { pass, desk, ann } = await setUp(Patient);
      await Promise.all([
        ann.postEvent('overdraw'),
        ann.postEvent('refuse'),
        ann.postEvent('note', 'next'),
      ]);
      await pass(3000);
      expect(await ann.call('read')).toEqual([
        'overdraw(): Overdrawn overdrawn',
        'refuse(): PermanentError refused',
        'next',
      ]);
      const history = await (await desk.client()).history();
      expect(
        history.map(({ state, attempt, key, event }) => [state, attempt, key, event.method]),
      ).toEqual([
        ['failed', 1, 'ann', 'refuse'],
        ['failed', 3, 'ann', 'overdraw'],
      ]);
    });

    test('is printed if the class has no onError', async () => {
      const printed = printedErrors();
      const { looper, ann } = await setUp();
      await ann.postEvent('overdraw');
      await looper.idle();
      expect(printed()).toEqual(['Diary.overdraw: overdrawn']);
    });

    test('of a call goes to its caller alone, and is not retried', async () => {
      const { pass, desk, ann } = await setUp(Patient);
      await expect(ann.call('failUntil', 2)).rejects.toThrow('not yet');
      await pass(HOUR);
      expect([desk.trace.length, await ann.call('read')]).toEqual([1, []]);
    });

    test('in its backoff can be removed, which frees the key', async () => {
      const { pass, ann } = await setUp(Patient);
      await ann.postEvent('overdraw');
      await ann.postEvent('note', 'next');
      await pass(1);
      await ann.removeEvents('overdraw');
      expect(await ann.call('read')).toEqual(['next']);
    });

    test('of a method that ignores its timeout comes after the grace time', async () => {
      const { clock, desk, ann } = await setUp(Hasty);
      await ann.postEvent('hang');
      await desk.expectTrace('hanging');
      await clock.advance(200);
      const reading = ann.call('read');
      await clock.advance(100);
      expect(await reading).toEqual(['hang(): TimeoutError The event timed out after 200ms']);
    });
  });

  describe('keys', () => {
    test('take turns, so that a flood holds up no other', async () => {
      const order = [];
      class Single extends DurableHandler {
        static concurrency = 1;
        note() {
          order.push(this.key);
        }
      }
      const { looper } = await setUp(Single);
      await Promise.all([...'aaaabbc'].map((key) => looper.get(Single, key).postEvent('note')));
      await looper.idle();
      expect(order.join('')).toBe('abcabaa');
    });

    test('of any text are kept apart', async () => {
      const { looper } = await setUp();
      const keys = [
        'a',
        'a\0',
        'a\0b',
        '\ud800',
        '\udc00',
        'é',
        'e\u0301',
        'x'.repeat(4096),
        '__proto__',
      ];
      await Promise.all(keys.map((key) => looper.get(Diary, key).postEvent('note', key)));
      for (const key of keys) expect(await looper.get(Diary, key).call('read')).toEqual([key]);
    });

    test('a call that is given up before it starts never runs', async () => {
      const { desk, ann } = await setUp();
      await ann.postEvent('waitFor', desk.gate);
      const stop = new AbortController();
      const calling = ann.callWith({ signal: stop.signal }, 'note', 'never');
      stop.abort();
      await expect(calling).rejects.toMatchObject({ name: 'CancelledError' });
      desk.openGate();
      expect(await ann.call('read')).toEqual(['waited']);
    });
  });

  test('events for a method or a class that the code lacks wait for it, and are shown', async () => {
    const { pass, stall, desk, ann, looper, reopen } = await setUp();
    await ann.postDelayedEvent(10, 'other', 'kept');
    await looper.close();
    await stall(10);
    const without = await desk.open({ handlers: { Patient } });
    const [, { name, removed, queued, delayed }] = (await (await desk.client()).status()).jobs;
    expect([name, removed, queued + delayed]).toEqual(['Diary', true, 1]);
    await without.close();

    class Smaller extends DurableHandler {
      ping() {
        return 'pong';
      }
    }
    expect(await (await reopen(Smaller)).call('ping')).toBe('pong');
    await pass(40 * DAY);
    const client = await desk.client();
    expect((await client.status()).jobs).toMatchObject([{ name: 'Diary', queued: 1, parked: 1 }]);
    expect((await client.inspect('Diary', 'ann')).runs).toMatchObject([
      { reason: 'Diary has no method other' },
    ]);
    expect(await (await reopen()).call('read')).toEqual(['kept']);
  });
}
