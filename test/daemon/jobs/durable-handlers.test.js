import { DurableLooper } from 'loopd/durable';
import { describe, expect, onTestFinished, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { useQueue } from '../../support/queues.js';
import { hasRedis } from '../../support/redis.js';
import { tempFolder } from '../../support/scoped.js';
import { freePort, note } from '../../support/site.js';
import { BEARER, HookSite } from '../../support/webhooks.js';

const account = (version = 1) => `
  import { appendFileSync, existsSync } from 'node:fs';
  import { DurableHandler, PermanentError } from 'loopd/durable';
  import { RATE } from './rate.js';
  export class Account extends DurableHandler {
    static retry = { attempts: 2, backoff: 3_600_000 };
    state = { balance: 0 };
    paid({ payload }) {
      const { amount, needs } = JSON.parse(payload);
      if (amount < 0 && !existsSync('allowed')) throw new PermanentError('negative');
      if (needs && !existsSync(needs)) throw new Error('not yet');
      return this.add(amount);
    }
    add(amount) {
      return (this.state.balance += amount * RATE);
    }
    async wait() {
      appendFileSync('out', 'waiting\\n');
      await new Promise((resolve) => this.event.signal.addEventListener('abort', resolve));
    }
    version${version}() {}
  }`;

const JOBS = {
  paid: {
    webhook: BEARER,
    key: '{payload.customer}',
    handler: { name: 'Account', method: 'paid' },
  },
  wait: { handler: { name: 'Account', method: 'wait' } },
  hasty: { handler: { name: 'Account', method: 'wait' }, timeout: '100ms' },
  alert: { run: note('$LOOPD_SUMMARY') },
};

async function startSite(settings) {
  const handlers = { Account: { module: './account.js', threads: 2, onFailure: 'alert' } };
  const files = { 'account.js': account(), 'rate.js': 'export const RATE = 1;' };
  const site = await HookSite.create(JOBS, { files, settings: { handlers, ...settings } });
  site.pay = async (fields) => (await site.bearer('paid', JSON.stringify(fields))).id;
  site.balance = async (key) => (await site.client.inspect('Account', key)).state?.balance;
  return site.start();
}

async function connect(site) {
  const looper = await DurableLooper.connect({ config: site.at('loopd.yaml') });
  onTestFinished(() => looper.close({ timeout: 0 }));
  return looper;
}

describe.each(['local', ...(hasRedis ? ['one Redis'] : [])])('with the queue: %s', (place) => {
  const newFleet = useQueue(place);
  const start = async (settings) => startSite({ queue: (await newFleet()).queue, ...settings });

  test("a job's run ends as its event does, and status, alerts and metrics cover the class", async () => {
    const metrics = await freePort();
    // Its run must not take the only room from its event.
    const site = await start({ metrics, maxRunning: 1 });
    const { client } = site;
    const paid = await client.wait(await site.pay({ customer: 'ann', amount: 5 }));
    expect(paid).toMatchObject({ state: 'succeeded', key: 'ann', result: '5' });
    const refused = await client.wait(await site.pay({ customer: 'ann', amount: -2 }));
    expect(refused).toMatchObject({ state: 'failed', reason: 'negative' });
    await expect
      .poll(() => site.lines())
      .toEqual([expect.stringMatching(/^Account.paid failed on .* for ann: negative$/)]);
    const keyless = await client.wait(await site.pay({ amount: 1 }));
    expect(keyless.reason).toMatch('{payload.customer}');

    // Both the run and its event are failed. Retrying both applies it once.
    site.write({ allowed: '' });
    await client.retry((await site.runs('Account', 'failed'))[0].id);
    await expect.poll(() => site.balance('ann')).toBe(3);
    await client.retry(refused.id);
    expect(await client.wait(refused.id)).toMatchObject({ state: 'succeeded', result: '3' });
    await expect
      .poll(async () => (await client.job('Account')).status.totals)
      .toMatchObject({ succeeded: 2, failed: 1 });
    const text = await (await fetch(`http://127.0.0.1:${metrics}/metrics`)).text();
    expect(text).toMatch(
      'loopd_runs_total{job="Account",loopd_job="Account",result="succeeded"} 2',
    );
  });

  test("a run waits out its event's backoff holding only its key, and a cancel takes the event too", async () => {
    const site = await start();
    const { client } = site;
    const stuck = await site.pay({ customer: 'ann', amount: 1, needs: 'never' });
    const next = await site.pay({ customer: 'ann', amount: 2 });
    await expect
      .poll(() => client.show(stuck))
      .toMatchObject({ state: 'delayed', reason: 'not yet' });
    expect((await client.wait(await site.pay({ customer: 'bob', amount: 3 }))).result).toBe('3');
    await expect.poll(() => client.show(next)).toMatchObject({ state: 'queued' });
    await client.cancel(stuck);
    expect((await client.wait(next)).result).toBe('2');

    const { id } = await client.post('wait', { key: 'cy' });
    await site.expectOut(['waiting']);
    await client.cancel(id);
    await site.expectStates('Account', ['cancelled']);
    expect((await site.runOnce('wait')).reason).toMatch('it has no key');
  });

  test('no kill applies a run twice, and a connected looper sends again without a second event', async () => {
    const site = await start();
    const ann = (await connect(site)).get('Account', 'ann');
    const calls = [];
    for (let round = 0; round < 3; round++) {
      const payload = JSON.stringify({ customer: 'bob', amount: 1 });
      await Promise.all(Array.from({ length: 40 }, () => site.client.post('paid', { payload })));
      for (let i = 0; i < 100; i++) calls.push(ann.call('add', 1));
      await calls.at(-90);
      await site.end('SIGKILL');
      calls.push(ann.call('add', 1));
      await site.start();
    }
    expect(await Promise.all(calls)).toEqual(calls.map((_, i) => i + 1));
    await site.expectStates('paid', Array(120).fill('succeeded'));
    expect(await site.balance('bob')).toBe(120);
  });

  test('a stop does not wait for a run whose event cannot start', async () => {
    const site = await start({ shutdownTimeout: '1h' });
    await site.client.pause('Account');
    const id = await site.pay({ customer: 'ann', amount: 5 });
    await site.expectStates('Account', ['queued']);
    await site.client.stop();
    await site.start();
    await site.client.resume('Account');
    expect((await site.client.wait(id)).result).toBe('5');
    expect(await site.balance('ann')).toBe(5);
  });

  test("a run's timeout counts from the start of its event", async () => {
    const site = await start();
    const { client } = site;
    await client.pause('Account');
    const { id } = await client.post('hasty', { key: 'ann' });
    await site.expectStates('Account', ['queued']);
    // This outlasts the timeout.
    await client.wait((await client.post('alert', { delay: 300 })).id);
    expect((await client.show(id)).state).toBe('running');
    await client.resume('Account');
    expect(await client.wait(id)).toMatchObject({
      state: 'failed',
      reason: 'timed out after 100ms',
    });
    await site.expectStates('Account', ['cancelled']);
  });

  test('a payload counts once against the limit of an event', async () => {
    const site = await start();
    const payload = JSON.stringify({ customer: 'ann', amount: 5, note: 'x'.repeat(900_000) });
    expect(await site.runOnce('paid', payload)).toMatchObject({ state: 'succeeded', result: '5' });
  });

  test('a reload takes up changed code, and refuses code that lacks a method of a job', async () => {
    const site = await start();
    const looper = await connect(site);
    const ann = looper.get('Account', 'ann');
    await ann.call('add', 1);
    expect(await site.client.reload()).toEqual({ added: [], changed: [], removed: [] });
    site.write({ 'rate.js': 'export const RATE = 10;' });
    expect((await site.client.reload()).changed).toEqual(['Account']);
    expect(await ann.call('add', 1)).toBe(11);

    site.write({ 'account.js': account(2).replace('paid(', 'payed(') });
    await expect(site.client.reload()).rejects.toThrow(
      /jobs.paid.handler.method.*no method "paid"/s,
    );
    await expect(ann.postEvent('version2')).rejects.toThrow('Account has no method "version2"');
    await expect(looper.get('Acount', 'ann').postEvent('add')).rejects.toThrow(
      'Did you mean "Account"',
    );
    const second = DurableLooper.open({ stateDir: site.at('state'), handlers: {} });
    await expect(second).rejects.toThrow('use DurableLooper.connect');
  });
});

test.each([
  ['handlers: { A: { module: a.js } }', 'accepted', ''],
  ['handlers: { A: { module: b.js } }', 'refused', 'There is no file'],
  ['handlers: { A: { module: a.js, retry: 3 } }', 'refused', 'as "static retry"'],
  ['handlers: { A: { module: a.js, onFailure: x } }', 'refused', 'There is no job "x"'],
  [
    'handlers: { A: { module: a.js } }\njobs: { A: { run: "true" } }',
    'refused',
    'A job has this name too',
  ],
  ['jobs: { a: { handler: { name: A, method: m } } }', 'refused', 'There is no handler "A"'],
  [
    'handlers: { A: { module: a.js } }\njobs: { a: { every: 1h, handler: { name: A, method: m } } }',
    'refused',
    'This needs a key',
  ],
  [
    'handlers: { A: { module: a.js } }\njobs: { a: { every: 1h, key: main, handler: { name: A, method: m } } }',
    'accepted',
    '',
  ],
  [
    'handlers: { A: { module: a.js, onFailure: a } }\njobs: { a: { handler: { name: A, method: m } } }',
    'refused',
    'round for ever',
  ],
])('check: %s', (config, verdict, said) => {
  expect(judge(config, tempFolder({ 'a.js': '' }))).toMatchObject({
    verdict,
    said: expect.stringContaining(said),
  });
});
