import { describe, expect, test } from 'vitest';
import { openRig } from '../../support/open-rig.js';

const KEY = '{payload.k}';

export function keysContract(newFleet) {
  async function open(jobs) {
    const { queue } = await newFleet();
    return openRig({ queue, jobs });
  }

  /** An event is written as its key and a number, such as `a1`. Its attempts wait for the test. */
  async function keyed(job) {
    const rig = await open({ job: { key: KEY, ...job } });
    const namesOf = ({ event }) =>
      event.events.map(({ payload }) => (payload ? JSON.parse(payload).name : 'slot')).join('+');
    rig.onAttempt = () => {};
    return {
      rig,
      async post(...names) {
        const runs = [];
        for (const name of names) {
          runs.push(await rig.post('job', JSON.stringify({ k: name[0], name })));
          await rig.settle();
        }
        return runs;
      },
      running: () => rig.running.map(namesOf),
      async end(name, state = 'succeeded') {
        rig.running.find((attempt) => namesOf(attempt) === name).end({ state });
        await rig.settle();
      },
      /** Resolves with all that have started, in order. */
      async finish() {
        while (rig.running.length > 0) await this.end(namesOf(rig.running[0]));
        return rig.attempts.map(namesOf).join(' ');
      },
    };
  }

  describe('the runs of one key', () => {
    test('go one at a time and in order, beside those of other keys', async () => {
      const job = await keyed({ concurrency: 5 });
      await job.post('a1', 'a2', 'b1', 'a3');
      expect(job.running()).toEqual(['a1', 'b1']);
      expect(await job.rig.runs('job', ['queued'])).toHaveLength(2);
      expect(await job.finish()).toBe('a1 b1 a2 a3');
    });

    test('take turns with those of other keys', async () => {
      const job = await keyed({});
      await job.post('a1', 'a2', 'a3', 'a4', 'b1', 'b2', 'c1');
      expect(await job.finish()).toBe('a1 b1 c1 a2 b2 a3 a4');
    });

    test('wait for a retry, through a restart too', async () => {
      const job = await keyed({ retry: { attempts: 2, backoff: '1m' } });
      await job.post('a1', 'a2', 'b1');
      await job.end('a1', 'failed');
      await job.end('b1');
      if (newFleet.isLocal) job.rig.crash();
      else await job.rig.stop();
      await job.rig.start();
      await job.rig.pass(59_000, 1000);
      expect(job.running()).toEqual([]);
      await job.rig.pass(1000, 1000);
      expect(await job.finish()).toBe('a1 b1 a1 a2');
    });

    test('go by due time, and one that is delayed holds nothing until then', async () => {
      const job = await keyed({ concurrency: 2 });
      await job.rig.post('job', JSON.stringify({ k: 'a', name: 'late' }), { delay: 500 });
      await job.post('a1', 'a2');
      await job.rig.pass(600);
      await job.post('a3');
      expect(await job.finish()).toBe('a1 a2 late a3');
    });

    test('keep their order when one is interrupted, and a retry on request goes to the back', async () => {
      const job = await keyed({ concurrency: 2 });
      const [first] = await job.post('a1', 'a2', 'a3');
      await job.end('a1', 'failed');
      await job.end('a2', 'interrupted');
      await job.rig.pass(1, 1);
      await job.rig.retry(first.id);
      await job.rig.settle();
      expect(await job.finish()).toBe('a1 a2 a2 a3 a1');
    });

    test('can be cancelled wherever they stand, and are shown in their order', async () => {
      const job = await keyed({});
      const ids = (await job.post('a1', 'a2', 'a3', 'a4', 'b1', 'b2')).map(({ id }) => id);
      for (const i of [2, 4]) await job.rig.cancel(ids[i]);
      expect(await job.rig.engine.readKey('job', 'a', 10)).toMatchObject({
        runs: [{ id: ids[0], state: 'running' }, { id: ids[1], state: 'queued' }, { id: ids[3] }],
        waiting: [['', 2]],
      });
      await job.rig.cancel(ids[0]);
      await job.rig.settle();
      expect(await job.finish()).toBe('a1 b2 a2 a4');
    });

    test('share the queue and the concurrency with runs that have no key', async () => {
      const rig = await open({ job: { concurrency: 2 } });
      rig.onAttempt = () => {};
      for (const [payload, key] of [['a1', 'a'], ['a2', 'a'], ['x'], ['b1', 'b'], ['y']]) {
        await rig.jobs.get('job').post({ type: 'post', time: 0, payload }, { key });
        await rig.pass(1, 1);
      }
      const started = () => rig.attempts.map(({ event }) => event.payload).join(' ');
      expect(started()).toBe('a1 x');
      while (rig.running.length > 0) {
        rig.running[0].end();
        await rig.pass(1, 1);
      }
      expect(started()).toBe('a1 x b1 y a2');
    });

    test('go on when the one that holds the key is cancelled', async () => {
      const job = await keyed({ retry: { attempts: 2, backoff: '1h' } });
      await job.post('a1', 'a2');
      await job.end('a1', 'failed');
      await job.rig.cancel((await job.rig.runs('job', ['delayed']))[0].id);
      await job.rig.settle();
      expect(job.running()).toEqual(['a2']);
    });
  });

  test.each([
    [{ onBusy: 'coalesce' }, 'a1 b1+b2 a2+a3'],
    [{ onBusy: 'skip' }, 'a1 b1'],
    [{ onBusy: 'restart', concurrency: 2 }, 'a1 b1 a2 b2 a3'],
    [{ throttle: '1h' }, 'a1 b1'],
    [{ once: true }, 'a1 b1'],
    [{ everyNth: 2 }, 'a2 b2'],
  ])('%j applies for each key', async (policy, started) => {
    const job = await keyed(policy);
    await job.post('a1', 'b1', 'a2', 'b2', 'a3');
    expect(await job.finish()).toBe(started);
  });

  test.each([
    [{ onBusy: 'coalesce' }, 'a1 b1+a2+b2'],
    [{ onBusy: 'skip', concurrency: 2 }, 'a1 b1'],
    [{ onBusy: 'restart' }, 'a1 b1 a2 b2'],
    [{ throttle: '1h' }, 'a1'],
    [{ once: true }, 'a1'],
    [{ once: 'boot' }, 'a1'],
    [{ everyNth: 2 }, 'b1 b2'],
    [{ everyNth: 2, throttle: '1h' }, 'b1'],
  ])('%j applies for the job, if that has no key', async (policy, started) => {
    const job = await keyed({ key: undefined, ...policy });
    await job.post('a1', 'b1', 'a2', 'b2');
    expect(await job.finish()).toBe(started);
  });

  test('a policy says why it has skipped or ended a run, and that is counted', async () => {
    const rig = await open({
      throttled: { throttle: '2s' },
      busy: { onBusy: 'skip' },
      restarted: { onBusy: 'restart' },
    });
    const expected = {
      throttled: ['skipped', 'another came less than 2s before (throttle)'],
      busy: ['skipped', 'an earlier run was still going (onBusy: skip)'],
      restarted: ['cancelled', 'a newer event came (onBusy: restart)'],
    };
    for (const [job, [state, reason]] of Object.entries(expected)) {
      for (const payload of ['held', 'next']) await rig.post(job, payload).then(() => rig.settle());
      expect(await rig.runs(job, [state])).toMatchObject([{ reason }]);
      await rig.pass(100);
      expect(rig.engine.runs.job(job).totals[state]).toBe(1);
    }
  });

  test('a throttle lets the next event through when its time is over, and a skipped one can be retried', async () => {
    const job = await keyed({ throttle: '2s', concurrency: 3 });
    await job.post('a1');
    await job.rig.pass(1999, 1000);
    const [skipped] = await job.post('a2');
    await job.rig.pass(1, 1);
    await job.post('a3');
    await job.rig.pass(1, 1);
    await job.rig.retry(skipped.id);
    expect(await job.finish()).toBe('a1 a3 a2');
  });

  test('the run that a post is given leads to the batch that it has joined', async () => {
    const job = await keyed({ onBusy: 'coalesce' });
    const [, second, third] = await job.post('a1', 'a2', 'a3');
    await job.finish();
    expect(await job.rig.engine.find(third.id)).toMatchObject({
      id: second.id,
      state: 'succeeded',
      events: 2,
      event: { payload: third.event.payload },
    });
  });

  test('a batch that is retried has all its events again', async () => {
    const job = await keyed({ onBusy: 'coalesce', retry: { attempts: 2, backoff: '1s' } });
    await job.post('a1', 'a2', 'a3');
    await job.end('a1');
    await job.end('a2+a3', 'failed');
    await job.post('a4');
    await job.rig.pass(1000);
    expect(await job.finish()).toBe('a1 a2+a3 a2+a3 a4');
  });

  test('debounce waits no longer than maxWait, and its batch then meets onBusy', async () => {
    const debounce = { quiet: '1s', maxWait: '2s' };
    const job = await keyed({ key: undefined, debounce, onBusy: 'coalesce' });
    for (let i = 1; i <= 9; i++) {
      await job.post(`a${i}`);
      if (i === 2) expect(await job.rig.runs('job', ['gathering'])).toMatchObject([{ events: 2 }]);
      await job.rig.pass(700, 350);
    }
    expect(await job.finish()).toBe('a1+a2+a3 a4+a5+a6+a7+a8+a9');
  });

  test.each([
    [{ onBusy: 'coalesce' }, 'slot slot+slot'],
    [{ onBusy: 'queue' }, 'slot slot slot'],
    [{ onBusy: 'restart' }, 'slot slot slot'],
    [{ key: '{event}', concurrency: 3 }, 'slot'],
    [{ everyNth: 3 }, 'slot'],
  ])('%j applies to the slots of a schedule', async (policy, started) => {
    const job = await keyed({ key: undefined, cron: '*/2 * * * * *', ...policy });
    await job.rig.pass(7000, 500);
    expect(await job.finish()).toBe(started);
  });

  test('a job with a schedule and a guard keeps its place at a limit', async () => {
    const { queue } = await newFleet();
    const jobs = { ruled: { cron: '@yearly', once: true, limit: 'one' }, job: { limit: 'one' } };
    const rig = await openRig({ queue, jobs, limits: { one: 1 } });
    for (const [job, payload] of [
      ['job', 'held'],
      ['ruled', 'first'],
      ['job', 'second'],
    ]) {
      await rig.post(job, payload);
      await rig.pass(1500, 500);
    }
    rig.running[0].end();
    await rig.pass(100);
    expect(rig.attempts.map(({ event }) => event.payload)).toEqual(['held', 'first', 'second']);
  });

  test('ifChanged compares a payload with the last of its key', async () => {
    const job = await keyed({ ifChanged: true });
    await job.post('a1', 'b1', 'a1', 'b2');
    expect(await job.finish()).toBe('a1 b1 b2');
  });

  test('debounce gathers a batch for each key, with a time of its own, through a restart', async () => {
    const job = await keyed({ debounce: '1s', concurrency: 2 });
    await job.post('a1', 'b1');
    await job.rig.stop();
    await job.rig.start();
    await job.rig.pass(600);
    await job.post('a2');
    await job.rig.pass(400);
    expect(job.running()).toEqual(['b1']);
    await job.rig.pass(600);
    expect(job.running()).toEqual(['b1', 'a1+a2']);
  });

  test.each([
    ['lacks its key', '{}'],
    ['has null for its key', '{"k":null}'],
  ])('an event that %s fails, is named, and is hidden by no policy', async (_, payload) => {
    const rig = await open({
      job: { key: KEY, debounce: '1h', retry: 5, onFailure: 'alert' },
      alert: {},
    });
    await rig.post('job', payload);
    await rig.settle();
    expect(await rig.runs('job')).toMatchObject([
      { state: 'failed', attempt: 1, reason: expect.stringContaining(KEY) },
    ]);
    expect(await rig.runs('alert')).toHaveLength(1);
  });
}
