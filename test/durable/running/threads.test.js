// What takes real threads and real time: turns of many events, timeouts and deaths.
import { writeFileSync } from 'node:fs';
import { DurableHandler } from 'loopd/durable';
import { expect, test } from 'vitest';
import { Diary, Hasty, Overdrawn, Patient } from '../../fixtures/durable.js';
import { SlowToLoad } from '../../fixtures/durable-slow-to-load.js';
import { Desk } from '../../support/durable.js';
import { printedErrors } from '../../support/scoped.js';

async function setUp(threads = 1) {
  const desk = new Desk();
  return { desk, looper: await desk.open({ threads }) };
}

test('many events of many keys each run once, in order, on several threads', async () => {
  const { desk, looper } = await setUp(2);
  const diaries = Array.from({ length: 20 }, (_, i) => looper.get(Diary, `${i}`));
  const numbers = Array.from({ length: 100 }, (_, i) => i);
  await Promise.all(numbers.flatMap((i) => diaries.map((each) => each.postEvent('note', i))));
  for (const diary of diaries) expect(await diary.call('read')).toEqual(numbers);
  const facts = await Promise.all(diaries.map((each) => each.call('facts')));
  expect(facts.map(({ scratch }) => scratch)).toEqual(Array(20).fill(100));
  expect(new Set(facts.map(({ threadId }) => threadId)).size).toBe(2);
  const client = await desk.client();
  expect((await client.job('Diary')).status.totals.succeeded).toBe(2040);
  expect(await client.history()).toEqual([]);
});

test('values and errors cross to a thread, and into the store', async () => {
  const { desk, looper } = await setUp();
  const value = {
    at: new Date(1),
    big: 2n ** 70n,
    map: new Map([[1, new Set('a')]]),
    bytes: Buffer.from('x'),
  };
  const ann = looper.get(Diary, 'ann');
  expect(await ann.call('keep', value)).toEqual(value);
  const error = await ann.call('overdraw').catch((thrown) => thrown);
  expect([error instanceof Overdrawn, error.missing]).toEqual([true, 5]);
  await expect(ann.call('keepFunction')).rejects.toThrow('state.notes[0]["on done"] of Diary');
  await expect(ann.postEvent('keep', { a: new Overdrawn() })).rejects.toThrow(
    'args[0].a of Diary.keep',
  );
  await looper.close();
  expect(await (await desk.open()).get(Diary, 'ann').call('kept')).toEqual(value);
});

test('an event that is behind a slow one in its turn can still be removed', async () => {
  const { desk, looper } = await setUp();
  const ann = looper.get(Diary, 'ann');
  ann.postEvent('note', 'posted');
  const first = ann.call('note', 'called');
  await Promise.all([ann.postEvent('waitFor', desk.gate), ann.postEvent('other', 'removed')]);
  expect(await first).toBe(2);
  await desk.expectTrace('waiting ann 1');
  await ann.removeEvents('other');
  desk.openGate();
  expect(await ann.call('read')).toEqual(['posted', 'called', 'waited']);
});

test('an event removes those behind it in its own turn', async () => {
  const ann = (await setUp()).looper.get(Diary, 'ann');
  ann.postEvent('perform', ['removeEvents', 'other']);
  ann.postEvent('note', 'kept');
  ann.postEvent('other', 'removed');
  expect(await ann.call('read')).toEqual(['kept']);
});

test('a timeout or a cancel aborts the signal, and leaves the thread alone', async () => {
  const { desk, looper } = await setUp();
  const bob = looper.get(Diary, 'bob');
  await bob.call('note', 'loaded');
  await expect(looper.get(Hasty, 'ann').call('waitForAbort')).rejects.toMatchObject({
    name: 'TimeoutError',
  });

  const calling = looper
    .get(Diary, 'cy')
    .call('waitForAbort')
    .catch((error) => error.name);
  const client = await desk.client();
  await expect.poll(() => client.history({ state: 'running' })).toHaveLength(1);
  const [{ id }] = await client.history({ state: 'running' });
  expect([(await client.cancel(id)).state, await calling]).toEqual(['cancelled', 'CancelledError']);
  expect(desk.trace.filter((line) => line.startsWith('aborted'))).toEqual([
    'aborted TimeoutError',
    'aborted CancelledError',
  ]);
  expect(await looper.get(Diary, 'cy').call('read')).toEqual([]);
  expect(await bob.call('facts')).toMatchObject({ scratch: 1 });
});

test('a method that does not stop loses its thread, and its neighbour runs again', async () => {
  const desk = new Desk();
  // Its onError has the whole timeout, however long the new thread takes to load it.
  const looper = await desk.open({ handlers: { Diary, SlowToLoad }, threads: 1 });
  const [ann, bob] = [looper.get(SlowToLoad, 'ann'), looper.get(Diary, 'bob')];
  const waiting = bob.call('waitFor', desk.gate);
  await desk.expectTrace('waiting bob 1');
  await ann.postEvent('spin');
  await desk.expectTrace('waiting bob 2');
  desk.openGate();
  expect(await waiting).toBe(1);
  expect(await ann.call('read')).toEqual(['spin(): TimeoutError The event timed out after 200ms']);
});

test('an event that kills its thread three times fails, and its neighbours do not', async () => {
  printedErrors();
  const { desk, looper } = await setUp();
  const [ann, bob] = [looper.get(Patient, 'ann'), looper.get(Diary, 'bob')];
  await bob.postEvent('waitFor', desk.gate);
  await Promise.all([
    ann.postEvent('note', 'a'),
    ann.postEvent('killThread'),
    ann.postEvent('note', 'b'),
  ]);
  expect(await ann.call('read')).toEqual([
    'a',
    expect.stringMatching(/has died under it 3 times.*code 7/),
    'b',
  ]);
  expect(desk.trace.filter((line) => line === 'kill')).toHaveLength(3);
  desk.openGate();
  expect(await bob.call('read')).toEqual(['waited']);
  expect(await (await desk.client()).history()).toMatchObject([
    { key: 'ann', state: 'failed', attempt: 3 },
  ]);
});

test('a call that kills its thread by itself is not tried again', async () => {
  printedErrors();
  const { desk, looper } = await setUp();
  await expect(looper.get(Diary, 'ann').call('killThread')).rejects.toMatchObject({
    code: 'WORKER_DIED',
  });
  expect(desk.trace).toEqual(['kill']);
});

test("a call is not blamed for a rejection that another key's event has left behind", async () => {
  const errors = printedErrors();
  const { desk, looper } = await setUp();
  const trigger = `${desk.gate}-rejection`;
  await looper.get(Diary, 'ann').call('leaveRejection', trigger);
  const waiting = looper.get(Diary, 'bob').call('waitFor', desk.gate);
  await desk.expectTrace('waiting bob 1');
  writeFileSync(trigger, '');
  await desk.expectTrace('waiting bob 2');
  desk.openGate();
  expect(await waiting).toBe(1);
  expect(errors()).toEqual([expect.stringContaining('left behind')]);
});

test('a close that is out of time aborts what runs, which runs again, and drops the calls that wait', async () => {
  const { desk, looper } = await setUp();
  const ann = looper.get(Diary, 'ann');
  await ann.postEvent('waitForAbort');
  const calling = ann.call('note', 'never').catch((error) => error.name);
  await desk.expectTrace('waiting ann 1');
  await looper.close({ timeout: 0 });
  expect(await calling).toBe('ClosedError');
  const again = await desk.open();
  await desk.expectTrace('waiting ann 2');
  expect(await again.get(Diary, 'ann').hasEvents()).toBe(false);
});

test('a class that a thread cannot load is refused at the opening, with the fix', async () => {
  class Local extends DurableHandler {}
  class Wrong extends DurableHandler {
    static timeout = '5s';
  }
  const desk = new Desk();
  await expect(desk.open({ handlers: { Local }, threads: 1 })).rejects.toThrow(
    'static readonly module',
  );
  await expect(desk.open({ handlers: { Wrong } })).rejects.toThrow('Expected Wrong.timeout');
});
