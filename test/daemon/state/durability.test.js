import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { available } from '../../support/platform.js';
import { root } from '../../support/processes.js';
import { HOLD, isAlive, note, running, SETTLE, Site } from '../../support/site.js';
import { hasStrace, traced } from '../../support/strace.js';

const PAYLOAD = note('$LOOPD_PAYLOAD');
const NAME = note('$LOOPD_EVENT ${LOOPD_PATH##*/}');
const watch = (options) => ({ path: 'in', settle: SETTLE, ...options });

test('what was waiting, remembered or recorded survives SIGKILL', async () => {
  const jobs = (debounce) => ({
    paused: { run: PAYLOAD },
    retried: { run: '[ -e go ]', retry: { attempts: 2, backoff: '1h' } },
    gathered: { debounce, run: 'wc -l < "$LOOPD_EVENTS_FILE"' },
    single: { once: true, run: 'true' },
    changed: { ifChanged: true, run: 'true' },
  });
  const site = await running(jobs('1h'));
  await site.client.pause('paused');
  for (const payload of 'ab')
    for (const job of ['paused', 'gathered']) await site.client.post(job, { payload });
  const delayed = await site.client.post('paused', { payload: 'later', delay: 1e9 });
  const retried = await site.client.post('retried');
  for (const job of ['single', 'changed']) await site.runOnce(job, 'same');
  await site.expectStates('retried', ['delayed']);
  await site.end('SIGKILL');

  site.configure({ jobs: jobs('10ms') });
  await site.start();
  await expect
    .poll(() => site.runs('gathered'))
    .toMatchObject([{ state: 'succeeded', output: '2\n' }]);
  for (const job of ['single', 'changed']) {
    await site.runOnce(job, 'same');
    await site.expectStates(job, ['succeeded', 'skipped']);
  }
  expect(await site.client.show(delayed.id)).toEqual(delayed);
  expect(await site.client.show(retried.id)).toMatchObject({ state: 'delayed', attempt: 1 });
  await site.expectStates('paused', ['queued', 'queued', 'delayed']);
  await site.client.resume('paused');
  await site.expectOut(['a', 'b']);
});

test('after a crash, a command left running is ended before its run is retried, or failed', async () => {
  const script = `for pid in $(cat $LOOPD_JOB.pids); do grep -qs ') [RSD]' /proc/$pid/stat && ${note('overlap')}; done
    ${note('$LOOPD_RUN_ID $LOOPD_ATTEMPT')}; (${HOLD}) & echo $! >> $LOOPD_JOB.pids`;
  const site = await running({
    again: { run: script },
    bare: {
      run: ['env', '-i', 'sh', '-c', `echo $$ >> bare.pids; ${HOLD}`],
      onInterrupt: 'fail',
      onFailure: 'alarm',
    },
    alarm: { run: 'true' },
  });
  const [again, bare] = [await site.client.post('again'), await site.client.post('bare')];
  await expect
    .poll(() => [site.lines('again.pids').length, site.lines('bare.pids').length])
    .toEqual([1, 1]);
  await site.client.resume('alarm'); // Any write: the note of the pids is then on disk.
  await site.end('SIGKILL');
  const pids = [...site.lines('again.pids'), ...site.lines('bare.pids')];
  expect(pids.map(isAlive)).toEqual([true, true]);
  await site.start();
  expect(pids.map(isAlive)).toEqual([false, false]);
  await site.expectOut([`${again.id} 1`, `${again.id} 2`]);
  expect(await site.client.wait(bare.id)).toMatchObject({
    state: 'failed',
    attempt: 1,
    reason: expect.stringMatching(/died while it was running/),
  });
  await site.expectStates('alarm', ['succeeded']);
});

test('catchUp runs what changed while the daemon was down, once, and initial what was there at first', async () => {
  const jobs = {
    caught: { watch: watch({ catchUp: true, events: ['written', 'delete'] }), run: NAME },
    first: { watch: watch({ initial: true }), run: 'true' },
    plain: { watch: watch(), run: 'true' },
  };
  const site = await running(jobs, {
    files: { 'in/same': 'x', 'in/edited': 'x', 'in/deleted': 'x' },
  });
  site.write({ 'in/live': 'x' });
  await site.expectOut(['written live']);
  await site.expectStates('first', Array(4).fill('succeeded'));
  await site.end('SIGTERM');
  site.write({ 'in/edited': 'y', 'in/sub/new': 'x' });
  fs.rmSync(site.at('in/deleted'));
  const expected = ['delete deleted', 'written edited', 'written live', 'written new'];
  for (const fence of ['one', 'two']) {
    await site.start();
    site.write({ [`in/${fence}`]: 'x' });
    expected.push(`written ${fence}`);
    await expect.poll(() => site.lines().sort()).toEqual(expected.sort());
    await site.expectStates('plain', Array(expected.length - 3).fill('succeeded'));
    await site.expectStates('first', Array(expected.length).fill('succeeded'));
    await site.end('SIGTERM');
  }
  expect(site.lines()).toHaveLength(6);
});

test('runs of a job that has left the config stay visible, and run when it returns', async () => {
  const jobs = { old: { run: PAYLOAD } };
  const site = await running(jobs);
  await site.client.pause('old');
  const [kept, cancelled] = [
    await site.client.post('old', { payload: 'kept' }),
    await site.client.post('old'),
  ];
  await site.end('SIGTERM');
  site.configure({ jobs: {} });
  await site.start();
  expect((await site.loopd('status')).stdout).toMatch(/old \(removed\) +2 /);
  expect((await site.loopd('history', 'old')).stdout).toContain(kept.id);
  await site.client.cancel(cancelled.id);
  site.configure({ jobs });
  await site.client.reload();
  await site.client.resume('old');
  await site.expectOut(['kept']);
});

test.runIf(available('mount namespaces', 'unshare', '-Urm', 'true'))(
  'a full disk refuses new work, and harms nothing stored',
  async () => {
    const site = new Site({
      jobs: { job: { watch: watch(), run: `${note('$LOOPD_RUN_ID')}; ${HOLD}` } },
    });
    fs.mkdirSync(site.at('state'));
    // The small disk exists only for the daemon, so the test reaches it through the daemon's root.
    const mount =
      'mount -t tmpfs -o size=2m,mode=700 none state && head -c 1M /dev/zero > state/ballast && exec "$@"';
    const daemon = site.launch(['run'], { via: ['unshare', '-Urm', 'sh', '-c', mount, '-'] });
    await daemon.prints('started with');
    const disk = `/proc/${daemon.child.pid}/root${site.at('state')}`;
    const { client } = await new Site({ stateDir: disk, jobs: {} }).connect();
    const accepted = [];
    for (const size of [100_000, 5000, 0]) {
      const post = () =>
        client.post('job', { payload: 'x'.repeat(size) }).then(({ id }) => accepted.push(id));
      await expect(async () => {
        for (;;) await post();
      }).rejects.toMatchObject({
        code: 'STORE_FAILED',
        message: expect.stringMatching(/runs.mdb .*Is its disk full/),
      });
    }
    site.write({ 'in/file': 'x', go: '' });
    expect((await client.history({ limit: 10_000 })).length).toBeGreaterThanOrEqual(
      accepted.length,
    );
    fs.rmSync(join(disk, 'ballast'));
    await expect.poll(() => site.lines().length).toBe(accepted.length + 1);
    expect(site.lines().slice(0, -1)).toEqual(accepted);
  },
);

function siteWithFixture(format = 1) {
  const read = (name) => fs.readFileSync(join(root, `test/fixtures/format-${format}`, name));
  const site = new Site(read('loopd.yaml').toString());
  site.write({
    'state/format.json': read('format.json'),
    'state/runs.mdb': gunzipSync(read('runs.mdb.gz')),
    ...(format > 1 && { 'account.js': read('account.js') }),
  });
  return site;
}

test('a state folder of format 2 opens whole', async () => {
  const site = await siteWithFixture(2).start();
  const inspect = (key) => site.client.inspect('Account', key);
  const kept = [new Date(1), new Map([['k', 2n]]), Buffer.from('a')];
  await expect
    .poll(async () => (await inspect('ann')).state)
    .toEqual({ notes: [kept, 'again', 'behind'] });
  expect((await inspect('ann')).runs).toMatchObject([{ state: 'delayed', at: Date.UTC(2099, 0) }]);
  expect((await inspect('böb')).state).toEqual({ notes: ['plain'] });
  expect(await site.runs('gathering')).toMatchObject([
    { key: 'a', events: 2 },
    { key: 'b', events: 1 },
  ]);
  await site.client.resume('keyed');
  await site.expectOut(['{"key":"a","n":1}', '{"key":"b","n":3}', '{"key":"a","n":2}']);
});

describe('a state folder of format 1', () => {
  test.runIf(hasStrace).each(['fdatasync', 'fsync:when=2', '/^rename:when=2', 'fsync:when=4'])(
    'opens whole after its upgrade was killed at %s',
    async (moment) => {
      const site = siteWithFixture();
      const [call, when = 'when=1'] = moment.split(':');
      const via = traced('-e', `trace=${call}`, '-e', `inject=${call}:signal=KILL:${when}`);
      expect((await site.launch(['run'], { via }).ended).signal).toBe('SIGKILL');
      const format = () => JSON.parse(site.lines('state/format.json')).format;
      expect(format()).toBe(moment === 'fsync:when=4' ? 2 : 1);
      expect(await site.json('history', 'paused')).toHaveLength(2);
      await site.start();
      await site.expectStates('ended', ['succeeded', 'failed', 'cancelled']);
      expect(
        (await site.client.wait((await site.client.post('ended', { payload: '0', key: 'a' })).id))
          .state,
      ).toBe('succeeded');
      expect(format()).toBe(2);
    },
  );

  test('opens whole', async () => {
    const site = await siteWithFixture().start();
    const summary = async (job) =>
      (await site.runs(job)).map(
        ({ state, event, attempt }) => `${state} ${event.payload} ${attempt}`,
      );
    await expect.poll(() => summary('cut-off')).toEqual(['succeeded running 2']);
    expect(await summary('ended')).toEqual(['succeeded 0 1', 'failed 3 1', 'cancelled 0 0']);
    expect(await summary('paused')).toEqual(['queued één 0', 'delayed later 0']);
    expect(await site.runs('gathering')).toMatchObject([{ state: 'gathering', events: 2 }]);
    expect((await site.runs('ended'))[1]).toMatchObject({ exitCode: 3, output: 'said 3\n' });
    for (const job of ['once', 'changed'])
      expect((await site.runOnce(job, 'same')).state).toBe('skipped');
    expect((await site.client.status()).jobs.find(({ name }) => name === 'ended').totals).toEqual({
      succeeded: 1,
      failed: 1,
      skipped: 0,
      cancelled: 1,
    });
    await site.client.resume('paused');
    await site.expectOut(['één']);
  });

  const overwrite = (from, to) => (site) =>
    site.write({
      'state/runs.mdb': fs.readFileSync(site.at('state/runs.mdb')).fill(0xa5, from, to),
    });

  test.each([
    [
      'of a newer format',
      (site) => site.write({ 'state/format.json': '{"format":3}' }),
      /has format 3.*Upgrade loopd/,
    ],
    ['with a garbled version', (site) => site.write({ 'state/format.json': '{"for' }), /damaged/],
    ['with no version', (site) => fs.rmSync(site.at('state/format.json')), /damaged/],
    ['with no store', (site) => fs.rmSync(site.at('state/runs.mdb')), /damaged/],
    ['with an empty store', (site) => fs.truncateSync(site.at('state/runs.mdb')), /damaged/],
    ['that was cut short', (site) => fs.truncateSync(site.at('state/runs.mdb'), 16_384), /damaged/],
    ['with a garbled start', overwrite(0, 8192), /damaged/],
    ['with garbled pages', overwrite(8192), /damaged/],
  ])('%s is refused and left untouched', async (_case, spoil, message) => {
    const site = siteWithFixture();
    spoil(site);
    const contents = () =>
      fs.readdirSync(site.at('state')).map((name) => [
        name,
        createHash('sha1')
          .update(fs.readFileSync(site.at(`state/${name}`)))
          .digest('hex'),
      ]);
    const before = contents();
    expect(await site.loopd('run')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(message),
    });
    expect(contents()).toEqual(before);
  });
});
