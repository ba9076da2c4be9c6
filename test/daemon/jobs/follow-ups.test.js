import { hostname } from 'node:os';
import { expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { HOLD, running } from '../../support/site.js';

const payloads = async (site, job) =>
  (await site.runs(job)).map(({ event }) => ({ type: event.type, ...JSON.parse(event.payload) }));

test('each job of a list follows a result once, and is told of it in words', async () => {
  const site = await running({
    work: {
      run: 'printf "one\\n\\033[31mtwo\\n"; exit $LOOPD_PAYLOAD',
      retry: { attempts: 2, backoff: '1ms' },
      onSuccess: ['next', 'both', 'next'],
      onFailure: ['alarm', 'both'],
    },
    long: { run: 'yes x | head -n 9000 | tr -d "\\n"; exit 1', onFailure: 'alarm' },
    held: { run: HOLD, onSuccess: 'next', onFailure: 'alarm' },
    next: { run: ['true'] },
    alarm: { run: ['true'] },
    both: { run: ['true'] },
  });
  await site.client.cancel((await site.client.post('held')).id);
  const [good, bad] = [await site.runOnce('work', '0'), await site.runOnce('work', '3')];
  const common = { job: 'work', event: 'post', output: 'one\n\x1b[31mtwo\n' };
  const success = {
    ...common,
    type: 'success',
    runId: good.id,
    firstTime: new Date(good.event.time).toISOString(),
    exitCode: 0,
    attempts: 1,
    summary: expect.stringMatching(`^work succeeded on ${hostname()} in [\\d.]+m?s$`),
  };
  const failure = {
    ...common,
    type: 'failure',
    runId: bad.id,
    firstTime: new Date(bad.event.time).toISOString(),
    reason: 'exit code 3',
    exitCode: 3,
    attempts: 2,
    summary: `work failed on ${hostname()} after 2 attempts: exit code 3: two`,
  };
  // With no waiting, since they were stored along with the results.
  expect(await payloads(site, 'next')).toEqual([success]);
  expect(await payloads(site, 'alarm')).toEqual([failure]);
  expect(await payloads(site, 'both')).toEqual([success, failure]);

  await site.runOnce('long');
  expect((await payloads(site, 'alarm'))[1].summary).toMatch(/exit code 1: x{199}…$/);
});

test('a follow-up gets the file, and one that is waiting outlives a kill', async () => {
  const site = await running(
    {
      ingest: { watch: { path: 'in', initial: true }, run: ['true'], onSuccess: 'archive' },
      archive: { run: `${HOLD}; cat "$LOOPD_PATH" >> out` },
    },
    { files: { 'in/a\nb.csv': 'rows\n' } },
  );
  await site.expectStates('archive', ['running']);
  await site.end('SIGKILL');
  await site.start();
  site.write({ go: '' });
  await site.expectStates('archive', ['succeeded']);
  expect(site.lines()).toEqual(['rows']);
  expect((await payloads(site, 'archive'))[0].summary).toContain(`for ${site.at('in')}/a\\nb.csv`);
});

const verdictOn = (jobs) =>
  judge(
    JSON.stringify({
      jobs: Object.fromEntries(Object.entries(jobs).map(([n, job]) => [n, { run: 'x', ...job }])),
    }),
  );

test.each([
  [{ a: { onSuccess: 'a' } }, /cannot be its own onSuccess/],
  [{ a: { onFailure: ['b', 'a'] }, b: {} }, /cannot be its own onFailure/],
  [{ a: { onSuccess: ['smoke', 'smoek'] }, smoke: {} }, /no job "smoek". Did you mean "smoke"/],
  [{ a: { onSuccess: 'b' }, b: { onSuccess: 'a' } }, /a.onSuccess: Runs .* for ever: a, b, a/],
  [
    { a: { onFailure: ['d', 'b'] }, b: { onSuccess: ['d', 'c'] }, c: { onFailure: 'a' }, d: {} },
    /a.onFailure: Runs .* for ever: a, b, c, a/,
  ],
])('check refuses %j', (jobs, message) => {
  expect(verdictOn(jobs)).toEqual({ verdict: 'refused', said: expect.stringMatching(message) });
});

test('two ways to one job are no circle, and a list may be empty', () => {
  const jobs = { a: { onSuccess: ['b', 'c'] }, b: { onSuccess: 'c' }, c: { onFailure: [] } };
  expect(verdictOn(jobs).verdict).toBe('accepted');
});

test.each([
  ['debounce', { debounce: '1h' }],
  ['onBusy', { onBusy: 'coalesce' }],
])(
  'an alert that makes batches by %s is told of each job that fails on a file',
  async (_by, policy) => {
    const fails = { watch: { path: 'in', initial: true }, run: ['false'], onFailure: 'alert' };
    const alert = { run: 'cat "$LOOPD_EVENTS_FILE" >> out' };
    const site = await running(
      { a: { ...fails, watch: 'none' }, alert: { ...alert, ...policy } },
      { files: { 'in/a.csv': 'x' } },
    );
    await site.client.pause('alert');
    site.configure({ jobs: { a: fails, b: fails, alert: { ...alert, ...policy } } });
    await site.client.reload();
    await expect.poll(() => site.runs('alert')).toMatchObject([{ events: 2 }]);
    site.configure({ jobs: { alert } });
    await site.client.reload();
    await site.client.resume('alert');
    const jobs = () => site.lines().map((line) => JSON.parse(JSON.parse(line).payload).job);
    await expect.poll(() => jobs().sort()).toEqual(['a', 'b']);
  },
);
