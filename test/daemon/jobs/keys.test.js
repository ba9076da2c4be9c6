import { describe, expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { openRig } from '../../support/open-rig.js';
import { note, running } from '../../support/site.js';

const KEY = '{payload.k}';

/** An event is written as its key and a number, such as `a1`. Its attempts wait for the test. */
async function keyed(job) {
  const rig = await openRig({ jobs: { job: { key: KEY, ...job } } });
  const namesOf = ({ event }) =>
    event.events.map(({ payload }) => JSON.parse(payload).name).join('+');
  rig.onAttempt = () => {};
  return {
    rig,
    async post(...names) {
      for (const name of names) await rig.post('job', JSON.stringify({ k: name[0], name }));
      await rig.settle();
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

  test('wait for a retry, through a crash too', async () => {
    const job = await keyed({ retry: { attempts: 2, backoff: '1m' } });
    await job.post('a1', 'a2', 'b1');
    await job.end('a1', 'failed');
    await job.end('b1');
    job.rig.crash();
    await job.rig.start();
    await job.rig.pass(59_000, 59_000);
    expect(job.running()).toEqual([]);
    await job.rig.pass(1000, 1000);
    expect(await job.finish()).toBe('a1 b1 a1 a2');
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
  const rig = await openRig({
    jobs: { job: { key: KEY, debounce: '1h', retry: 5, onFailure: 'alert' }, alert: {} },
  });
  await rig.post('job', payload);
  await rig.settle();
  expect(await rig.runs('job')).toMatchObject([
    { state: 'failed', attempt: 1, reason: expect.stringContaining(KEY) },
  ]);
  expect(await rig.runs('alert')).toHaveLength(1);
});

test('post gives a key, and an id that makes it safe to send twice', async () => {
  const site = await running(
    { job: { key: KEY, run: note('$LOOPD_KEY $LOOPD_PAYLOAD') } },
    { settings: { history: { keep: 1 } } },
  );
  const post = (payload, ...flags) => site.loopd('post', 'job', payload, '--wait', ...flags);
  const first = await post('one', '--key', 'a', '--id', 'x');
  await site.end('SIGKILL');
  await site.start();
  expect(await post('two', '--key', 'a', '--id', 'x')).toEqual(first);
  await post('three', '--key', 'b', '--id', 'x');
  expect(site.lines()).toEqual(['a one', 'b three']);
  // By now the history has dropped the first.
  expect(await site.client.post('job', { key: 'a', id: 'x' })).toMatchObject({
    state: 'skipped',
    reason: `its id has been seen before, in run ${first.stdout.trim()}`,
  });
  await expect(site.client.post('job', { key: '' })).rejects.toThrow('Expected the key');
});

test.each([
  [{ onBusy: 'coalesce' }, ['main', 'next'], 'add key: "{payload.ref}"'],
  [{ debounce: '1s' }, ['main', 'next'], 'add key: "{payload.ref}"'],
  [{ onBusy: 'coalesce' }, 'main', ''],
  [{ onBusy: 'queue' }, ['main', 'next'], ''],
  [{ onBusy: 'coalesce', key: '{payload.ref}' }, ['main', 'next'], ''],
])('check warns if one branch can swallow another: %j, %j', (policy, ref, said) => {
  const webhook = { scheme: 'bearer', secret: 's', match: { ref } };
  const judged = judge(
    JSON.stringify({ http: 8080, jobs: { a: { webhook, run: 'true', ...policy } } }),
  );
  expect(judged).toMatchObject({
    verdict: said ? 'warned' : 'accepted',
    said: expect.stringContaining(said),
  });
});
