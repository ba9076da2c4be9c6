import { describe, expect, test } from 'vitest';
import { followUpText } from '../../../build/daemon/runs/follow-up.js';
import { judge } from '../../support/load-config.js';
import { Fleet, hasRedis, proxyTo, startRedis } from '../../support/redis.js';
import { HOLD, note, running } from '../../support/site.js';

const alert = { run: note('$LOOPD_EVENT $LOOPD_SUMMARY') };
const told = { onFailure: { job: 'alert', when: 'first' }, onRecovery: 'alert' };
const load = { run: 'exit $LOOPD_PAYLOAD', concurrency: 4, ...told };
const starting = (...starts) => starts.map((start) => expect.stringMatching(`^${start}`));

test("a job's first failure and its recovery are posted, whatever other jobs do", async () => {
  const site = await running({ load, backup: load, alert });
  await Promise.all(Array.from({ length: 20 }, () => site.runOnce('load', '1')));
  await site.end('SIGKILL');
  await site.start();
  for (const [job, code] of [
    ['load', '1'],
    ['backup', '1'],
    ['load', '0'],
    ['load', '0'],
  ])
    await site.runOnce(job, code);
  const payloads = (await site.runs('alert')).map(({ event }) => JSON.parse(event.payload).summary);
  expect(payloads).toEqual(
    starting('load failed', 'backup failed', 'load recovered on .* after 21 failed runs'),
  );
  await expect.poll(() => site.lines().at(-1)).toMatch(/^recovery load/);
  expect((await site.loopd('check')).stdout).toMatch(/ON RECOVERY\nload +alert \(first\) +alert/);
});

test('a job that was overdue recovers too, and its first failure is still told', async () => {
  const site = await running({ load: { ...load, expectEvery: '1ms' }, alert });
  await site.expectOut(starting('failure load is overdue'));
  site.configure({ jobs: { load, other: { ...load, expectEvery: '1ms' }, alert } });
  await site.client.reload();
  await expect.poll(() => site.lines()).toHaveLength(2);
  await site.runOnce('load', '0');
  await site.runOnce('other', '1');
  await expect
    .poll(() => site.lines().slice(2))
    .toEqual(starting('recovery load recovered on \\S+$', 'failure other failed'));
});

describe("a batch's summary", () => {
  test('counts its follow-ups', async () => {
    const failing = { run: 'exit 1', concurrency: 4, onFailure: 'alert' };
    const site = await running({
      load: failing,
      backup: failing,
      alert: { ...alert, onBusy: 'coalesce' },
    });
    await site.client.pause('alert');
    await site.runOnce('backup');
    await Promise.all(Array.from({ length: 12 }, () => site.runOnce('load')));
    await site.client.resume('alert');
    await site.expectOut(['failure load failed 12 times, backup once']);
  });

  test('tells outcomes apart, and stays short', () => {
    const event = (type, job, more) => ({ type, payload: JSON.stringify({ job, ...more }) });
    const events = [
      ...[...'abcdefghijj'].map((job) => event('failure', job)),
      event('failure', 'a', { event: 'overdue' }),
      event('recovery', 'j'),
      { type: 'post', payload: 'no JSON' },
    ];
    expect(followUpText({ events }).summary).toBe(
      'j failed 2 times, a once, b once, c once, d once, e once, f once, 3 other jobs 3 times; a was overdue once; j recovered once; 1 other event came',
    );
  });
});

describe('the config', () => {
  test.for([
    ['a: { run: x, onFailure: { job: b, when: frist } }', 'Did you mean "first"'],
    ['a: { run: x, onFailure: [b, { job: [b, c] }] }', 'onFailure[1].job[1]: There is no job "c"'],
    ['a: { run: x, onFailure: { when: first } }', 'job: This is required'],
    ['a: { run: x, onRecovery: a }', 'cannot be its own onRecovery'],
    [
      'a: { run: x, onRecovery: c }, c: { run: x, onFailure: { job: a } }',
      'round for ever: a, c, a',
    ],
  ])('refuses %s', ([jobs, message]) => {
    expect(judge(`jobs: { ${jobs}, b: { run: x } }`).said).toContain(message);
  });

  test('gives the jobs that its defaults post none of those', () => {
    const defaults = 'defaults: { onFailure: { job: 007, when: first }, onRecovery: c }';
    const { jobs } = judge(
      `${defaults}\njobs: { a: { run: x }, "007": { run: x }, c: { run: x } }`,
    );
    const followers = jobs.map((job) => [job.name, ...job.onlyFirstFailure, ...job.onRecovery]);
    expect(followers).toEqual([['a', '007', 'c'], ['007'], ['c']]);
  });
});

describe.runIf(hasRedis)('in a fleet', () => {
  test('one alert and one recovery are posted, wherever the runs end', async () => {
    const { url } = await startRedis();
    const fleet = new Fleet(
      {
        load: {
          ...load,
          run: `${HOLD.replace('[ ! -e loopd.yaml ]', '[ ! -d "$PWD" ]')}; ${load.run}`,
        },
        alert,
      },
      { maxRunning: 2 },
    );
    const [a, b] = await fleet.start(url, url);
    const failures = Array.from({ length: 12 }, () => a.runOnce('load', '1'));
    await a.expectJob('load', { running: 4 });
    fleet.shared.write({ go: '' });
    await Promise.all(failures);
    await fleet.shared.expectOut(starting('failure load failed'));
    await Promise.all([a.runOnce('load', '0'), b.runOnce('load', '0')]);
    await fleet.shared.expectOut(
      starting('failure', 'recovery load recovered on .* after 12 failed runs'),
    );
    await Promise.all([a, b].map((machine) => machine.expectForwarded('alert')));
    expect(await b.runs('alert')).toHaveLength(2);
  });

  test('the first failure is told even if the answer to its release is lost', async () => {
    const redis = await startRedis();
    const proxy = await proxyTo(redis);
    const fleet = new Fleet({ load, alert });
    const [a] = await fleet.start(proxy.url);
    const lost = proxy.holdAnswersFrom(/"state":"failed"/);
    await a.client.post('load', { payload: '1' });
    await lost;
    await expect.poll(() => redis.call('get', 'loopd:load:@streak')).toBe('1');
    proxy.abandon();
    await fleet.shared.expectOut(starting('failure load failed'));
    await a.runOnce('load', '0');
    await fleet.shared.expectOut(starting('failure', 'recovery .* after 1 failed run$'));
  });
});
