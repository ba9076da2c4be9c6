import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DAEMON_BACKENDS, jobStatus, watch } from '../../../support/inbox.js';
import { judgeJob } from '../../../support/load-config.js';
import { hasAddon } from '../../../support/platform.js';
import { Fleet, hasRedis, startRedis } from '../../../support/redis.js';
import { note, running } from '../../../support/site.js';

const run = note('$LOOPD_NAME=$(cat "$LOOPD_PATH") $(cat "$LOOPD_PATH.md5")');
const waiting = (options) => watch({ waitFor: '{name}.md5', settle: '200ms', ...options });
const start = (options, job) =>
  running(
    { job: { watch: waiting(options), run, ...job }, alert: { run: note('$LOOPD_SUMMARY') } },
    { files: { 'in/.keep': '' } },
  );

/** By a rename, so that no backend can see a file half written. */
function drop(site, files) {
  for (const [name, content] of Object.entries(files)) {
    site.write({ staged: content });
    fs.renameSync(site.at('staged'), site.at(`in/${name}`));
  }
}

const expectHeld = (site, count) =>
  expect.poll(async () => (await jobStatus(site)).files?.awaiting).toBe(count);

describe.each(DAEMON_BACKENDS)('waitFor on %s', (backend) => {
  test('holds a file until its companion comes, in either order, and again for its next version', async () => {
    const site = await start({
      backend,
      include: '*.csv',
      exclude: '*.md5',
      events: ['written', 'delete'],
    });
    drop(site, { 'a.csv': 'one', 'b.csv.md5': 'sum' });
    await expectHeld(site, 1);
    drop(site, { 'b.csv': 'two' });
    await site.expectOut(['b.csv=two sum']);
    drop(site, { 'a.csv.md5': 'sum' });
    await site.expectOut(['b.csv=two sum', 'a.csv=one sum']);
    fs.rmSync(site.at('in/b.csv.md5'));

    drop(site, { 'a.csv': 'three' });
    await expectHeld(site, 1);
    expect((await site.loopd('status')).stdout).toContain('files that wait for a companion: 1');
    drop(site, { 'a.csv.md5': 'new sum' });
    await site.expectOut(['b.csv=two sum', 'a.csv=one sum', 'a.csv=three new sum']);
    await site.expectStates('job', ['succeeded', 'succeeded', 'succeeded']);
  });
});

describe('waitFor', () => {
  test('holds through a crash, and finds a companion that came meanwhile even if the time is up', async () => {
    const site = await start();
    drop(site, { 'a.csv': 'one', 'b.csv': 'two', 'gone.csv': '' });
    await expectHeld(site, 3);
    await site.end('SIGKILL');
    drop(site, { 'a.csv.md5': 'sum' });
    fs.rmSync(site.at('in/gone.csv'));
    site.configure({ jobs: { job: { watch: waiting({ maxWait: '1ms' }), run } } });
    await site.start();
    await site.expectOut(['a.csv=one sum']);
    await expectHeld(site, undefined);
    expect(await site.runs('job', 'failed')).toMatchObject([
      { event: { path: site.at('in/b.csv') } },
    ]);
    expect(await site.runs('job')).toHaveLength(2);
  });

  test('fails a run after maxWait, says what is missing, and lets it be retried once that is there', async () => {
    const waitFor = ['{name}.md5', '{stem}.ok'];
    const site = await start(
      { waitFor, maxWait: '300ms' },
      { onFailure: 'alert', debounce: '1h', run: ['echo', '{paths}'] },
    );
    drop(site, { 'a.b.csv.md5': 'sum', 'a.b.csv': 'one' });
    await site.expectOut([expect.stringMatching(/a\.b\.csv: a\.b\.ok did not come within 300ms/)]);
    const [{ id }] = await site.runs('job', 'failed');
    const retry = () => site.client.retry(id).then(() => site.client.wait(id));
    expect(await retry()).toMatchObject({ reason: 'a.b.ok has still not come (waitFor)' });
    drop(site, { 'a.b.ok': '' });
    expect(await retry()).toMatchObject({ state: 'succeeded' });
  });

  test("does not take a companion that came too late for the next version's", async () => {
    const site = await start({ maxWait: '1ms' });
    drop(site, { 'a.csv': 'one' });
    await site.expectStates('job', ['failed']);
    await site.end('SIGKILL');
    await site.start();
    await expectHeld(site, undefined);
    drop(site, { 'a.csv.md5': 'late', 'b.csv.md5': 'sum', 'b.csv': 'x' });
    await site.expectOut(['b.csv=x sum']);
    drop(site, { 'a.csv': 'two' });
    await expect
      .poll(async () => (await site.runs('job', 'failed')).map(({ reason }) => reason).join())
      .toContain('a.csv.md5 is that of an earlier version');
  });

  test.runIf(hasAddon)(
    'waits for the close of a companion, and of a file that is written again',
    async () => {
      const site = await start();
      drop(site, { 'a.csv': 'one', 'b.csv': 'old' });
      await expectHeld(site, 2);
      const open = ['a.csv.md5', 'b.csv'].map((name) => fs.openSync(site.at(`in/${name}`), 'w'));
      for (const fd of open) fs.writeSync(fd, 'half');
      drop(site, { 'b.csv.md5': 'sum', 'c.csv': 'x', 'c.csv.md5': 'sum' });
      await site.expectOut(['c.csv=x sum']);
      for (const fd of open) {
        fs.writeSync(fd, ' and rest');
        fs.closeSync(fd);
      }
      const lines = ['a.csv=one half and rest', 'b.csv=half and rest sum', 'c.csv=x sum'];
      await expect.poll(() => site.lines().sort()).toEqual(lines);
    },
  );

  test('goes by the config that a reload brings, and forgets a file that is deleted', async () => {
    const site = await start();
    drop(site, { 'a.csv': 'one', 'b.csv': 'two' });
    await expectHeld(site, 2);
    fs.rmSync(site.at('in/b.csv'));
    await expectHeld(site, 1);
    site.configure({ jobs: { job: { watch: watch(), run } } });
    await site.client.reload();
    await site.expectOut(['a.csv=one ']);
  });

  test('works for a watch on one file, and for files that are there at the first start', async () => {
    const jobs = {
      job: { watch: waiting({ path: 'in/a.csv' }), run },
      all: { watch: waiting({ path: 'old', initial: true }), run },
    };
    const files = { 'in/.keep': '', 'old/b.csv': 'two', 'old/b.csv.md5': 'sum' };
    const site = await running(jobs, { files });
    await site.expectOut(['b.csv=two sum']);
    drop(site, { 'a.csv': 'one' });
    await expectHeld(site, 1);
    drop(site, { 'a.csv.md5': 'sum' });
    await site.expectOut(['b.csv=two sum', 'a.csv=one sum']);
    expect(await site.runs('job')).toHaveLength(1);
  });

  test.runIf(hasRedis)('holds for a job that is shared', async () => {
    const { url } = await startRedis();
    const fleet = new Fleet({ job: { watch: waiting(), shared: true, run } });
    const [a] = await fleet.start(url, url);
    a.write({ 'in/.keep.part': '' });
    drop(a, { 'a.csv': 'one' });
    await expectHeld(a, 1);
    drop(a, { 'a.csv.md5': 'sum' });
    await fleet.shared.expectOut(['a.csv=one sum']);
  });

  test.for([
    [{ waitFor: 'DONE' }, 'needs one {name} or {stem}'],
    [{ waitFor: '{path}.md5' }, '{path} is not known here'],
    [{ waitFor: '{stem}' }, 'Every file would be a companion'],
    [{ waitFor: 'sums/{name}' }, 'has no /'],
    [{ waitFor: '{name}.md5', events: 'create' }, 'applies to the event written'],
    [{ maxWait: '1h' }, 'no effect without waitFor'],
  ])('refuses %o', ([options, message]) => {
    expect(judgeJob({ watch: watch(options), run: 'true' }).said).toContain(message);
  });
});
