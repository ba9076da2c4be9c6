// Machines and users that differ from a developer's: no addon, an old glibc, no home, another user.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { available, hasAddon } from '../support/platform.js';
import { root, run } from '../support/processes.js';
import { tempFolder } from '../support/scoped.js';
import { note, Site } from '../support/site.js';

const JOBS = { hello: { run: note('hello') } };
const OPEN = `import { DurableHandler, DurableLooper } from 'loopd/durable';
  class Idle extends DurableHandler { rest() {} }
  await (await DurableLooper.open({ stateDir: 'state', handlers: { Idle }, threads: 0 })).close();`;

describe('without the addon', () => {
  const env = { LOOPD_NO_NATIVE: '1' };

  test('check, status and the log say why, and only what it costs these jobs', async () => {
    const site = new Site({ jobs: JOBS });
    const checked = await site.launch(['check'], { env }).ended;
    await site.start({ env });
    await site.client.reload();
    expect(checked.code).toBe(0);
    for (const text of [checked.stdout, (await site.loopd('status')).stdout, site.daemon.stdout]) {
      expect(text.match(/addon is not in use: LOOPD_NO_NATIVE/g)).toHaveLength(1);
      expect(text).toMatch('hello: a command cannot open /dev/stdout');
      expect(text).not.toMatch(/settle|each second|descriptor/);
    }
  });

  test('check names the jobs that pay each cost', async () => {
    const request = 'http://127.0.0.1:1/';
    const site = new Site({
      jobs: {
        files: { watch: 'inbox', request },
        modes: { watch: { path: 'inbox', events: 'attrib' }, request },
        daily: { cron: '@daily', request },
        off: { cron: '@daily', request, enabled: false },
      },
    });
    const { code, stdout } = await site.launch(['check', '--json'], { env }).ended;
    expect([code, ...JSON.parse(stdout).missingAddon.costs]).toEqual([
      0,
      ...[/^modes: .*refuse/, /^files: .*settle/, /^files: .*merged/, /^daily: .*clock/].map(
        (cost) => expect.stringMatching(cost),
      ),
    ]);
  });

  test.runIf(hasAddon)('nothing is said where it loads', async () => {
    expect((await new Site({ jobs: JOBS }).loopd('check')).stdout).not.toMatch('addon');
  });
});

const hasGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;

test.runIf(hasGlibc)('a glibc that is too old for lmdb is named, with the way out', async () => {
  // The real linker refuses a copy of lmdb's binary that asks for a glibc yet to come.
  const site = new Site({ jobs: JOBS });
  const prebuilt = createRequire(import.meta.url).resolve(
    `@lmdb/lmdb-linux-${process.arch}/package.json`,
  );
  const binary = readFileSync(join(dirname(prebuilt), 'node.napi.glibc.node'), 'latin1');
  mkdirSync(site.at('lmdb/build/Release'), { recursive: true });
  writeFileSync(
    site.at('lmdb/build/Release/lmdb.node'),
    binary.replaceAll('GLIBC_2.34', 'GLIBC_9.34'),
    'latin1',
  );
  const env = { LMDB_PREBUILD: site.at('lmdb') };
  const ends = [];
  for (const command of ['check', 'start', 'restart', 'run'])
    ends.push(await site.launch([command], { env }).ended);
  ends.push(
    await run(process.execPath, ['--input-type=module', '-e', OPEN], { cwd: site.folder, env }),
  );
  for (const { code, stderr } of ends) {
    expect(stderr).toMatch(/too old for the prebuilt lmdb.*npm run install/);
    expect(code).toBe(1);
  }
});

test('an installation under a path with a % says that it must move', async () => {
  const [site, top] = [new Site({ jobs: JOBS }), tempFolder()];
  symlinkSync(join(root, 'node_modules'), join(top, 'node_modules'));
  for (const part of [
    'package.json',
    'dist',
    'node_modules/lmdb/package.json',
    'node_modules/lmdb/dist',
  ])
    cpSync(join(root, part), join(top, '5%', part), { recursive: true });
  const ended = await run(process.execPath, [join(top, '5%/dist/cli.js'), 'check'], {
    cwd: site.folder,
    env: site.env,
  });
  expect(ended).toMatchObject({ code: 1, stderr: expect.stringContaining('a path that has a %') });
});

const hasFuse = existsSync('/dev/fuse') && spawnSync('bindfs', ['--version']).status === 0;

test.runIf(hasFuse)('a state folder on a remote file system gets a warning', async () => {
  const site = new Site({ jobs: JOBS });
  for (const name of ['disk', 'state']) mkdirSync(site.at(name));
  execFileSync('bindfs', [site.at('disk'), site.at('state')]);
  onTestFinished(() => void execFileSync('fusermount', ['-uz', site.at('state')]));
  const opened = await run(process.execPath, ['--input-type=module', '-e', OPEN], {
    cwd: site.folder,
  });
  const checked = await site.loopd('check');
  await site.start();
  expect([opened.code, checked.code]).toEqual([0, 0]);
  for (const text of [opened.stderr, checked.stderr, site.daemon.stdout])
    expect(text).toMatch(`${site.at('state')} is on a remote or FUSE file system`);
});

const canSwitch = available('root and setpriv', 'setpriv', '--reuid=54321', 'true');

describe.runIf(canSwitch)('a user with no home and no name', () => {
  const as = (uid) => ({
    via: ['setpriv', `--reuid=${uid}`, `--regid=${uid}`, '--clear-groups'],
    env: { HOME: undefined, XDG_STATE_HOME: undefined, XDG_CONFIG_HOME: undefined },
  });

  function siteOf(config) {
    const site = new Site(config);
    chownSync(site.folder, 54321, 54321);
    chmodSync(site.folder, 0o755);
    site.as = (uid, ...args) => site.launch(args, as(uid)).ended;
    return site;
  }

  test('can use every command, given a stateDir', async () => {
    const site = siteOf({ jobs: JOBS });
    onTestFinished(() => site.as(54321, 'stop'));
    const commands = [
      ...['check', 'try hello', 'init -c new/loopd.yaml', 'start', 'post hello --wait', 'status'],
      ...[
        'reload',
        'pause hello',
        'resume hello',
        'history',
        'logs',
        'retry --all',
        'cancel --all',
      ],
      ...['purge --all', 'restart', 'stop', 'history', 'logs'],
    ];
    for (const command of commands)
      expect([command, await site.as(54321, ...command.split(' '))]).toMatchObject([
        command,
        { code: 0 },
      ]);
    expect(site.lines()).toEqual(['hello', 'hello']);
  }, 90_000);

  test.each([
    ['jobs: {}', /stateDir: This is required here.*HOME is not set/],
    ['stateDir: ~/state\njobs: {}', /no home folder for ~\/state/],
  ])('is told what to change in %j', async (config, message) => {
    for (const command of ['check', 'run', 'status'])
      expect(await siteOf(config).as(54321, command)).toMatchObject({
        code: 2,
        stderr: expect.stringMatching(message),
      });
  });

  test("is told whose daemon it is, if it is another's", async () => {
    const site = siteOf({ jobs: JOBS });
    await site.start(as(54321));
    const expectRefusal = async (command) =>
      expect((await site.as(54322, ...command.split(' '))).stderr).toMatch(
        `sudo -u '#54321' loopd`,
      );
    for (const command of ['logs', 'logs hello', 'status', 'history', 'post hello', 'restart'])
      await expectRefusal(command);
    await site.end('SIGTERM');
    for (const command of ['logs', 'history']) await expectRefusal(command);
    chownSync(site.at('loopd.yaml'), 54321, 54321);
    chmodSync(site.at('loopd.yaml'), 0o600);
    await expectRefusal('check');
  });
});
