import { describe, expect, test } from 'vitest';
import { openRig } from '../../support/open-rig.js';
import { START } from '../../support/rig.js';

const FAILED = { state: 'failed', reason: 'no' };
const MINUTE = 60_000;
const SLOT = 2000;
const AT_ONE_MINUTE = { cron: '1 0 * * *', timezone: 'UTC' };

export function runsContract(newFleet) {
  async function open(jobs, settings = {}) {
    const { queue, cutConnections } = await newFleet();
    const fleet = queue && { queue };
    const rig = await openRig({ ...settings, ...fleet, jobs });
    const post = async (payload, due, job = 'job') => {
      const { id } = await rig.post(job, payload, due);
      await expect.poll(() => rig.runs(job, ['forwarding'])).toEqual([]);
      await rig.pass(1, 1);
      return id;
    };
    const started = () => rig.attempts.map(({ event }) => event.payload ?? event.job);
    return {
      rig,
      cutConnections,
      post,
      started,
      pass: (ms) => rig.pass(ms, 1000),
      reload: (next, more) => rig.reload({ ...settings, ...more, ...fleet, jobs: next }),
      expectStarted: (names) => expect.poll(started).toEqual(names),
      expectRun: (id, fields) => expect.poll(() => rig.engine.find(id)).toMatchObject(fields),
      expectRuns: (job, runs, states) =>
        expect.poll(() => rig.runs(job, states)).toMatchObject(runs),
    };
  }

  describe('a streak of failures', () => {
    const followed = { onFailure: ['each', { job: 'first', when: 'first' }], onRecovery: 'over' };
    const jobs = (job) => ({ job, each: {}, first: {}, over: {} });

    async function openFailing() {
      const opened = await open(jobs(followed));
      const { rig, post, expectRun } = opened;
      const states = { bad: 'failed', good: 'succeeded', idle: 'skipped' };
      rig.onAttempt = ({ event, end }) => end({ state: states[event.payload] ?? 'succeeded' });
      const play = async (...payloads) => {
        for (const payload of payloads)
          await expectRun(await post(payload), { state: states[payload] });
        await rig.pass(1, 1);
      };
      const told = async (job) =>
        (await rig.runs(job)).map(({ event }) => JSON.parse(event.payload));
      const expectTold = (job, payloads) => expect.poll(() => told(job)).toMatchObject(payloads);
      return { ...opened, play, expectTold };
    }

    test('is told of when it starts and when it is over, through skips and a restart', async () => {
      const { rig, play, expectTold } = await openFailing();
      await play('good', 'bad', 'idle', 'bad');
      await rig.stop();
      await rig.start();
      await play('bad', 'good', 'good', 'bad');
      await expectTold('each', [{}, {}, {}, {}]);
      await expectTold('first', [{}, {}]);
      const summary = expect.stringMatching(/^job recovered on .+ after 3 failed runs$/);
      await expectTold('over', [{ job: 'job', failures: 3, summary }]);
    });

    test('that ended while nothing asked about it does not hide the next', async () => {
      const { play, reload, expectTold } = await openFailing();
      await play('bad');
      await reload(jobs({}));
      await play('good');
      await reload(jobs(followed));
      await play('bad');
      await expectTold('first', [{}, {}]);
      await expectTold('over', []);
    });
  });

  describe('order', () => {
    test('runs start in the order of their coming, and a delayed run comes when it is due', async () => {
      const { rig, post, expectStarted } = await open({ job: {} });
      await post('held');
      await post('by delay', { delay: 200 });
      await post('by date', { date: START + 400 });
      await post('first');
      await rig.pass(300);
      await post('second');
      await rig.pass(200);
      await post('third');
      rig.running[0].end();
      await expectStarted(['held', 'first', 'by delay', 'second', 'by date', 'third']);
    });

    test('however many have fallen due, a later post does not pass them', async () => {
      const { rig, post, started } = await open({ job: {} });
      await post('held');
      const names = Array.from({ length: 1100 }, (_, i) => `${i}`);
      await Promise.all(names.map((name) => rig.post('job', name, { delay: 200 })));
      await post('first');
      await rig.pass(300);
      await post('last');
      rig.running[0].end();
      await expect.poll(() => rig.attempts.length).toBe(1103);
      expect(started()).toEqual(['held', 'first', ...names, 'last']);
    });

    test('a date in the past goes behind the runs that are queued', async () => {
      const { rig, post, expectStarted } = await open({ job: {} });
      for (const name of ['held', 'first']) await post(name);
      await post('yesterday', { date: START - 86_400_000 });
      rig.running[0].end();
      await expectStarted(['held', 'first', 'yesterday']);
    });

    test('a delayed run is never early', async () => {
      const { rig, post, pass, started, expectStarted } = await open({ job: {} });
      await post('delay', { delay: 5000 });
      await post('date', { date: START + 5000 });
      await pass(4999 - rig.clock.now());
      expect(started()).toEqual([]);
      await pass(1);
      await expectStarted(['delay', 'date']);
    });

    test('a limit goes to the run that has waited longest, in whichever job', async () => {
      const job = { limit: 'one' };
      const { rig, post, expectStarted } = await open(
        { a: job, b: job, c: job },
        { limits: { one: 1 } },
      );
      await post('held', undefined, 'a');
      const order = ['c1', 'b1', 'b2', 'a1', 'c2'];
      for (const name of order) await post(name, undefined, name[0]);
      rig.running[0].end();
      await expectStarted(['held', ...order]);
    });

    test('it does so after a restart too, with a delayed run as of when it fell due', async () => {
      const job = { limit: 'one' };
      const jobs = { a: job, b: job, c: { ...job, onInterrupt: 'fail' } };
      const { rig, post, expectStarted } = await open(jobs, { limits: { one: 1 } });
      await post('held', undefined, 'c');
      await post('a3', { delay: 500 }, 'a');
      for (const name of ['b1', 'a1', 'b2', 'a2', 'b3']) await post(name, undefined, name[0]);
      await rig.pass(1000);
      await post('b4', undefined, 'b');
      await rig.stop();
      await rig.start();
      await expectStarted(['held', 'b1', 'a1', 'b2', 'a2', 'b3', 'a3', 'b4']);
    });
  });

  describe('retrying', () => {
    const retry = { attempts: 2, backoff: '3s' };

    test('a retry waits out its backoff, and then goes behind the runs that came meanwhile', async () => {
      const { rig, post, pass, expectRun, expectStarted } = await open({ job: { retry } });
      rig.onAttempt = () => {};
      const id = await post('flaky');
      await expectStarted(['flaky']);
      rig.running[0].end(FAILED);
      await expectRun(id, { state: 'delayed', at: START + 3001, failures: 1 });
      for (const name of ['busy', 'before']) await post(name);
      await pass(3000);
      await post('after');
      rig.onAttempt = ({ event, end }) => end(event.payload === 'flaky' ? FAILED : undefined);
      rig.running[0].end();
      await expectStarted(['flaky', 'busy', 'before', 'flaky', 'after']);
      await expectRun(id, { state: 'failed', attempt: 2, earlierAttempts: [{ reason: 'no' }] });
    });

    test('a retry on request goes to the back, with its attempts renewed', async () => {
      const { rig, post, expectRun, expectStarted } = await open({ job: { retry } });
      const id = await post('again');
      await expectRun(id, { state: 'succeeded' });
      await post('held');
      const queued = await post('queued');
      await post('due', { delay: 100 });
      await rig.pass(200);
      expect(await rig.retry(id)).toMatchObject({ state: 'queued', failures: 0 });
      await expect(rig.retry(queued)).rejects.toMatchObject({ code: 'WRONG_STATE' });
      rig.running[0].end();
      await expectStarted(['again', 'held', 'queued', 'due', 'again']);
    });

    test('a run that was interrupted goes to the front, unless it must not repeat', async () => {
      const { rig, post, expectRun, expectStarted } = await open({
        job: {},
        careful: { onInterrupt: 'fail' },
      });
      const id = await post('held');
      await post('next');
      const careful = await post('held', undefined, 'careful');
      await expectStarted(['held', 'held']);
      rig.onAttempt = ({ end }) => end();
      for (const { end } of rig.running) end({ state: 'interrupted' });
      await expectStarted(['held', 'held', 'held', 'next']);
      await expectRun(id, { state: 'succeeded', attempt: 2, failures: 0 });
      await expectRun(careful, { state: 'failed', attempt: 1 });
    });

    test('a timeout fails the attempt, and the last failure is followed up once', async () => {
      const job = { timeout: '2s', retry, onFailure: 'alert' };
      const { post, pass, expectRun, expectRuns } = await open({ job, alert: {} });
      const id = await post('held');
      await expectRun(id, { state: 'running' });
      await pass(2000);
      await expectRun(id, { state: 'delayed', reason: 'timed out after 2s' });
      await pass(3000);
      await expectRun(id, { state: 'running' });
      await pass(2000);
      await expectRuns('alert', [{ state: 'succeeded', event: { type: 'failure' } }]);
    });
  });

  describe('cancelling and pausing', () => {
    test('a run can be cancelled in any state until it has ended, and is not retried', async () => {
      const { rig, post, pass, started, expectRun } = await open({ job: { retry: 3 } });
      const ids = [await post('held'), await post('queued'), await post('later', { delay: 2000 })];
      await expectRun(ids[0], { state: 'running' });
      for (const id of ids.toReversed()) {
        await rig.cancel(id);
        await expectRun(id, { state: 'cancelled', reason: 'cancelled on request' });
        expect(await rig.engine.find(id)).not.toHaveProperty('waitsFor');
        await expect(rig.cancel(id)).rejects.toMatchObject({ code: 'WRONG_STATE' });
      }
      await pass(5000);
      expect(started()).toEqual(['held']);
    });

    test('a paused job keeps its runs in order, and its place at a limit goes to others', async () => {
      const job = { limit: 'one' };
      const { rig, post, expectStarted } = await open({ job, other: job }, { limits: { one: 1 } });
      await rig.engine.setPaused('job', true);
      for (const name of ['first', 'second']) await post(name);
      await post('other', undefined, 'other');
      await expectStarted(['other']);
      await rig.engine.setPaused('job', false);
      await expectStarted(['other', 'first', 'second']);
    });
  });

  test('the history keeps so many of each result, for so long', async () => {
    const history = { keep: 2, keepFailed: 1, retention: '30s' };
    const { rig, post, pass, expectRun, expectRuns } = await open({ job: {} }, { history });
    rig.onAttempt = ({ event, end }) => end(event.payload.startsWith('f') ? FAILED : undefined);
    await rig.cancel(await post('c', { delay: MINUTE }));
    for (const name of ['f1', 'f2', 's1', 's2', 's3'])
      await expectRun(await post(name), { state: name[0] === 'f' ? 'failed' : 'succeeded' });
    await expectRuns(
      'job',
      ['c', 'f2', 's2', 's3'].map((payload) => ({ event: { payload } })),
    );
    await pass(31_000);
    await rig.engine.sweep();
    expect(await rig.runs('job')).toEqual([]);
  });

  describe('a slot', () => {
    const ENDED = ['succeeded', 'skipped'];
    const limited = (more) => ({
      slot: { ...AT_ONE_MINUTE, limit: 'one', ...more },
      job: { limit: 'one' },
    });

    test('that finds its job busy is skipped, though the job is free a moment later', async () => {
      const { rig, post, pass, expectRuns } = await open({
        job: { cron: '3 0 0 * * *', timezone: 'UTC' },
      });
      await post('held');
      await pass(3300);
      rig.running[0].end();
      const reason = 'an earlier run was still going (onBusy: skip)';
      await expectRuns('job', [{ state: 'succeeded' }, { state: 'skipped', reason }], ENDED);
    });

    test.each([
      ['a restart', ({ rig }) => rig.stop().then(() => rig.start())],
      ['a cut connection', ({ cutConnections }) => cutConnections?.()],
      [
        'a reload of retry and history',
        ({ reload }) => reload(limited({ retry: 2 }), { history: { keep: 5 } }),
      ],
      ['a reload that changes its schedule', ({ reload }) => reload(limited({ cron: '@yearly' }))],
    ])('that has waited long for its limit runs after %s', async (_what, disturb) => {
      const opened = await open(limited(), { limits: { one: 1 } });
      const { rig, post, pass, expectRuns } = opened;
      await post('held');
      await pass(2.5 * MINUTE);
      await disturb(opened);
      rig.onAttempt = ({ end }) => end();
      await expect
        .poll(async () => {
          await pass(1000);
          rig.running[0]?.end();
          return rig.runs('slot', ENDED).catch(() => []);
        })
        .toHaveLength(1);
      await expectRuns('slot', [{ state: 'succeeded', event: { time: START + MINUTE } }], ENDED);
    });

    test('that comes while its job is paused runs when that is resumed', async () => {
      const { rig, pass, expectRuns } = await open({ job: AT_ONE_MINUTE });
      await rig.engine.setPaused('job', true);
      await pass(2.5 * MINUTE);
      await rig.engine.setPaused('job', false);
      await expectRuns('job', [{ state: 'succeeded' }], ENDED);
    });

    test('that no daemon was there for is missed, or with catchUp runs once for all', async () => {
      const minutely = { cron: '* * * * *', timezone: 'UTC' };
      const { rig, pass, expectRuns } = await open({
        job: minutely,
        late: { ...minutely, catchUp: true },
      });
      await rig.stop();
      await rig.clock.advance(3.5 * MINUTE);
      await rig.start();
      await pass(1000);
      const [event, reason] = [{ time: START + MINUTE }, expect.stringContaining('at 3 slots')];
      await expectRuns('job', [{ state: 'skipped', event, reason }], ENDED);
      await expectRuns('late', [{ state: 'succeeded', event }], ENDED);
    });

    test.for([{}, { key: '{event}' }])(
      'with catchUp: all runs, in order, even if it was missed or its job is busy: %o',
      async (more) => {
        const job = { cron: '*/2 * * * * *', catchUp: 'all', ...more };
        const { rig, pass } = await open({ job });
        const slots = () => rig.attempts.map(({ event }) => (event.time - START) / SLOT);
        await rig.stop();
        await rig.clock.advance(3.5 * SLOT);
        rig.onAttempt = () => {};
        await rig.start();
        await pass(2 * SLOT);
        expect(slots()).toEqual([1]);
        rig.onAttempt = ({ end }) => end();
        rig.running[0].end();
        await rig.pass(1, 1);
        await expect.poll(slots).toEqual([1, 2, 3, 4, 5]);
        await pass(SLOT);
        await expect.poll(slots).toEqual([1, 2, 3, 4, 5, 6]);
        expect(await rig.runs('job', ['skipped'])).toEqual([]);
      },
    );

    test('that passes while its job is disabled is neither run nor missed', async () => {
      const job = { cron: '*/2 * * * * *', catchUp: 'all' };
      const { pass, post, reload, expectRuns } = await open({ job });
      await reload({ job: { ...job, enabled: false } });
      await pass(2.5 * SLOT);
      await post('by hand');
      await reload({ job });
      await pass(SLOT);
      const events = [{ payload: 'by hand' }, { time: START + 3 * SLOT }];
      await expectRuns(
        'job',
        events.map((event) => ({ state: 'succeeded', event })),
        ENDED,
      );
    });

    test('runs once, whichever way a reload moves its jitter', async () => {
      const jobs = (jitter) => ({ job: { cron: '*/10 * * * * *', jitter } });
      const { rig, pass, reload } = await open(jobs('1000ms'));
      const change = async (at, jitter) => {
        await pass(at - rig.clock.now());
        await reload(jobs(jitter));
      };
      await change(13_000, '6000ms');
      await change(23_000, undefined);
      await pass(12_000);
      const times = rig.attempts.map(({ event }) => event.time - START);
      expect(times).toEqual([1000, 11_000, 20_000, 30_000]);
    });

    test('of an interval that has had its times does not come again for a reload', async () => {
      const jobs = (retry) => ({ job: { every: '2s', times: 2, retry } });
      const { rig, pass, reload } = await open(jobs(1));
      await pass(7000);
      await reload(jobs(2));
      await reload(jobs(2), { history: { keep: 5 } });
      await pass(7000);
      expect(rig.attempts).toHaveLength(2);
    });
  });
}
