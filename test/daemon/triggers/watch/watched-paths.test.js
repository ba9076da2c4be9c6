import * as fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Daemon } from '../../../../build/daemon/daemon.js';
import { JobState } from '../../../../build/engine/store/job-state.js';
import {
  CONTENT,
  DAEMON_BACKENDS,
  jobStatus,
  NAME,
  settled,
  watch,
} from '../../../support/inbox.js';
import { available, hasAddon } from '../../../support/platform.js';
import { run } from '../../../support/processes.js';
import { note, running, Site } from '../../../support/site.js';
import { hasStrace, refusing } from '../../../support/strace.js';

async function shell(site, code, via = []) {
  const [command, ...args] = [...via, 'sh', '-ec', `cd "$1"; ${code}`, '-', site.folder];
  expect(await run(command, args)).toMatchObject({ code: 0, stderr: '' });
}

describe.each([...DAEMON_BACKENDS, 'polling'])('links on %s', (backend) => {
  const releases = { 'releases/1/app.conf': 'one', 'releases/2/app.conf': 'two' };

  async function deployed(links, path, options, command = CONTENT) {
    const jobs = { job: { watch: watch({ path, backend, ...options }), run: command } };
    const site = new Site({ jobs }, releases);
    await shell(site, links);
    return site.start();
  }

  test.each([
    ['a folder on the way', 'ln -s releases/1 current', 'ln -sfn releases/2 current'],
    ['one replaced by a rename', 'ln -s releases/1 current', 'ln -s releases/2 n; mv -T n current'],
    [
      'a link behind a link',
      'ln -s releases/1 live; ln -s live current',
      'ln -sfn releases/2 live',
    ],
    [
      "a ConfigMap's data",
      'mkdir current; cd current; ln -s ../releases/1 ..data; ln -s ..data/app.conf .',
      'cd current; ln -s ../releases/2 ..new; mv -T ..new ..data',
    ],
  ])('a watch follows %s, and the other file is written once', async (_link, before, repoint) => {
    const site = await deployed(before, 'current/app.conf');
    await shell(site, repoint);
    await site.expectOut(['app.conf=two']);
    site.write({ 'releases/1/app.conf': 'stale', 'releases/2/app.conf': 'three' });
    await site.expectOut(['app.conf=two', 'app.conf=three']);
    await site.expectStates('job', ['succeeded', 'succeeded']);
  });

  test('what the new folder lacks is deleted, and what it shares is not news', async () => {
    const links = `ln -s releases/1 in; echo x > in/gone; echo x > in/shared
      touch -d yesterday in/shared; ln in/shared releases/2/`;
    const site = await deployed(links, 'in', { events: ['written', 'delete'] }, NAME);
    await shell(site, 'ln -s releases/2 n; mv -T n in');
    await expect.poll(() => site.lines().length).toBeGreaterThan(1);
    expect(await settled(site)).toEqual(['delete gone', 'written app.conf']);
  });
});

describe.each(DAEMON_BACKENDS)('delete on %s', (backend) => {
  const files = {
    'in/a.csv': 'x',
    'in/d/b.csv': 'xx',
    'in/d/e/c.csv': 'xxx',
    'in/skip/z': '',
    'trash/z': '',
  };
  const watching = (events, options) =>
    running({ job: { watch: watch({ backend, events, ...options }), run: NAME } }, { files });

  test.each([
    ['a file that is moved out', 'mv in/a.csv trash/', ['a.csv']],
    ['all in a folder that is moved out', 'mv in/d trash/', ['d/b.csv', 'd/e/c.csv']],
    ['a file that is moved into what is excluded', 'mv in/a.csv in/skip/', ['a.csv']],
    ['a folder that is moved into what is excluded', 'mv in/d/e in/skip/', ['d/e/c.csv']],
    ['a file that is given a name which is not included', 'mv in/a.csv in/a.done', ['a.csv']],
    ['all in the watched folder when it goes', 'mv in trash/', ['a.csv', 'd/b.csv', 'd/e/c.csv']],
  ])('is reported for %s', async (_what, move, names) => {
    const site = await watching(['written', 'delete'], { include: '*.csv', exclude: 'skip' });
    await shell(site, move);
    await expect.poll(() => site.lines().length).toBeGreaterThanOrEqual(names.length);
    expect(await settled(site)).toEqual(names.map((name) => `delete ${name}`));
  });

  test('is not reported for a rename within the tree, and comes before what takes the name', async () => {
    const site = await watching(['delete', 'create']);
    await shell(site, 'mv in/a.csv in/d/a.csv; mv in/d in/f; mkdir in/made');
    await site.expectOut(['create made']);
    await shell(site, 'mv in/f/e trash/; mkdir in/f/e');
    await site.expectOut(['create made', 'delete f/e/c.csv', 'delete f/e', 'create f/e']);
  });
});

test.runIf(DAEMON_BACKENDS.includes('inotify'))(
  'move and the inotify names report a move out as a move, and no deletion',
  async () => {
    const job = (events) => ({
      watch: watch({ events }),
      run: note('$LOOPD_JOB $LOOPD_EVENT $LOOPD_NAME'),
    });
    const site = await running(
      { own: job('move'), raw: job(['IN_DELETE', 'IN_MOVED_FROM']) },
      { files: { 'in/d/a': 'x', 'in/b': 'x', 'trash/z': '' } },
    );
    await shell(site, 'mv in/d trash/');
    await expect.poll(() => site.lines().length).toBe(2);
    await shell(site, 'rm in/b');
    await expect
      .poll(() => site.lines().sort())
      .toEqual(['own move d', 'raw delete b', 'raw moved_from d']);
  },
);

describe.runIf(available('mount namespaces', 'unshare', '-m', 'true')).each(DAEMON_BACKENDS)(
  'mounts on %s',
  (backend) => {
    test.each(['top/in', 'top', 'top/in/sub'])(
      'a watch is armed again when %s is mounted and unmounted',
      async (point) => {
        const events = ['written', 'delete'];
        const site = await running(
          { job: { watch: watch({ path: 'top/in', backend, events }), run: CONTENT } },
          { files: { 'top/in/sub/hidden': 'x' }, via: ['unshare', '-m'] },
        );
        const inside = (code) =>
          shell(site, code, ['nsenter', '-m', '-t', `${site.daemon.child.pid}`]);
        await inside(`mount -t tmpfs -o size=1m none ${point}; mkdir -p top/in/sub`);
        await inside('echo 1 > top/in/sub/mounted');
        await site.expectOut(['mounted=1']);
        await site.expectStates('job', ['succeeded']);
        await inside(`umount ${point}; echo 2 > top/in/sub/unmounted`);
        await site.expectOut(['mounted=1', 'unmounted=2']);
        await site.daemon.prints('was unmounted');
      },
    );
  },
);

test.runIf(hasAddon && hasStrace).each([
  ['inotify_init1', 'ENOSYS'],
  ['inotify_add_watch', 'EPERM'],
])('where a sandbox answers %s with %s, a watch polls', async (call, error) => {
  const site = await running(
    { job: { watch: watch(), run: NAME } },
    { files: { 'in/old': '' }, via: refusing(call, error) },
  );
  site.write({ 'in/a': 'x' });
  await site.expectOut(['written a']);
  expect(site.daemon.stdout).toContain('"backend":"polling"');
});

describe('status', () => {
  test('shows a watch whose path is not there, until it is', async () => {
    const site = await running({ job: { watch: watch(), run: NAME } });
    expect((await site.loopd('status')).stdout).toMatch(/job: .*\/in does not exist/);
    fs.mkdirSync(site.at('in'));
    expect((await jobStatus(site)).files.problems).toEqual([]);
  });

  test.each([
    ['a loop of links', 'ln -s in in', /ELOOP/],
    ['a FIFO', 'mkfifo in', /neither a file nor a folder/],
  ])('shows a watch whose path has become %s', async (_what, code, cause) => {
    const site = await running({ job: { watch: watch(), run: NAME } });
    await shell(site, code);
    await expect.poll(async () => (await jobStatus(site)).files.problems.join()).toMatch(cause);
  });

  test.each(DAEMON_BACKENDS)(
    'shows a watch that cannot be armed on %s, until it is',
    async (backend) => {
      // Without these, root is refused like anyone else.
      const via =
        process.getuid() === 0
          ? ['setpriv', '--bounding-set', '-dac_override,-dac_read_search']
          : [];
      const site = new Site(
        { jobs: { job: { watch: watch({ backend }), run: NAME } } },
        { 'one/z': '', 'two/a': 'x' },
      );
      await shell(site, 'ln -s one in; chmod 0 two');
      await site.start({ via });
      await shell(site, 'ln -s two n; mv -T n in');
      await expect
        .poll(async () => (await site.loopd('status')).stdout)
        .toMatch(/job: .*(permission|EACCES)/i);
      await shell(site, 'chmod 755 two');
      await site.expectOut(['written a']);
      await expect.poll(async () => (await jobStatus(site)).files.problems).toEqual([]);
    },
  );
});

describe('.gitignore', () => {
  test('that is a FIFO, a device or a folder holds no rules, and stops nothing', async () => {
    const site = new Site({ jobs: { job: { watch: watch({ gitignore: true }), run: NAME } } });
    await shell(
      site,
      'mkdir -p in/a in/b in/c/.gitignore; mkfifo in/a/.gitignore; ln -s /dev/zero in/b/.gitignore',
    );
    await site.start();
    site.write({ 'in/a/x': 'x', 'in/b/x': 'x', 'in/c/x': 'x' });
    await expect
      .poll(() => site.lines().sort())
      .toEqual(['written a/x', 'written b/x', 'written c/x']);
  });

  test('does not outlive its folder', async () => {
    const site = await running(
      { job: { watch: watch({ gitignore: true }), run: NAME } },
      { files: { 'in/d/.gitignore': '*.log', 'other/a.log': 'x' } },
    );
    site.write({ 'in/d/a.log': 'x' });
    expect(await settled(site)).toEqual([]);
    await shell(site, 'mv in/d gone; mv other in/d');
    await expect.poll(() => site.lines()).toContain('written d/a.log');
  });
});

test("renaming a folder reads nothing of the job's other files from the ledger", async () => {
  const site = new Site(
    { jobs: { job: { watch: watch({ catchUp: true }), run: NAME } } },
    { 'in/big/a': 'x', 'in/small/a': 'x' },
  );
  const daemon = await Daemon.start({ config: site.at('loopd.yaml') });
  onTestFinished(() => daemon.stop({ now: true }));
  await site.connect();
  await settled(site);
  const listings = vi.spyOn(JobState.prototype, 'subjects');
  onTestFinished(() => listings.mockRestore());
  for (const [from, to] of [
    ['small', 'renamed'],
    ['renamed', 'small'],
  ]) {
    fs.renameSync(site.at(`in/${from}`), site.at(`in/${to}`));
    await expect.poll(() => site.lines()).toContain(`written ${to}/a`);
  }
  expect(listings).not.toHaveBeenCalled();
});
