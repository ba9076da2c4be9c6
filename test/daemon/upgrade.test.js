// A daemon whose package is replaced under it. npm moves the old folder away, and then fills a new one.
import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { DurableLooper } from 'loopd/durable';
import { describe, expect, onTestFinished, test } from 'vitest';
import { canMakeUsers, withUsers } from '../support/accounts.js';
import { root } from '../support/processes.js';
import { hasRelease, LAST_OF_REVISION_3, releasedPackage } from '../support/released.js';
import { CLI, note, Site } from '../support/site.js';

const [VERSION, BUILD] = readFileSync(join(root, 'dist/build-id'), 'utf8').trim().split(' ');
const OTHER_BUILD = 'f00dfeed';

/** A site with a copy of the package, which its daemon and its handlers use. */
class Installed extends Site {
  package = this.at('node_modules/loopd');
  cli = join(this.package, 'dist/cli.js');

  constructor(config, files) {
    super(config, files);
    this.install();
  }

  remove() {
    rmSync(this.package, { recursive: true, force: true });
  }

  install() {
    this.remove();
    mkdirSync(this.package);
    for (const name of ['dist', 'package.json'])
      cpSync(join(root, name), join(this.package, name), { recursive: true });
    symlinkSync(join(root, 'node_modules'), join(this.package, 'node_modules'));
  }

  /** As in a real one, the files that have a digest in their names have other names. */
  installOtherBuild() {
    this.install();
    const renamed = (text) => text.replace(/(-[A-Z0-9]{8})\.js/g, '$1X.js');
    const dist = join(this.package, 'dist');
    for (const name of readdirSync(dist).filter((each) => /\.js$|^build-id$/.test(each))) {
      const path = join(dist, name);
      writeFileSync(path, renamed(readFileSync(path, 'utf8')).replaceAll(BUILD, OTHER_BUILD));
      renameSync(path, join(dist, renamed(name)));
    }
  }

  async expectWaiting(id) {
    await expect
      .poll(async () => (await this.client.show(id)).earlierAttempts?.[0])
      .toMatchObject({ state: 'interrupted', reason: expect.stringContaining('been replaced') });
  }
}

const handlerOf = (base, entry) => `
  import { ${base} } from '${entry}';
  import { WatchManager } from 'loopd/fs';
  export class Work extends ${base} {
    static retry = { attempts: 1 };
    work(event) { return event?.payload === 'exit' ? process.exit(1) : 'done'; }
    async watch() {
      const watches = new WatchManager({ backend: 'polling' });
      await watches.addWatch('loopd.yaml', 2);
      await watches.close();
      return 'watched';
    }
  }`;

describe('a daemon whose package is replaced', () => {
  test('runs its jobs, refuses a reload, and says that it needs a restart until it has one', async () => {
    const jobs = { yearly: { cron: '0 0 1 1 *', run: note('ran') } };
    const site = await new Installed({ jobs }).start();
    site.remove();
    expect(await site.runOnce('yearly')).toMatchObject({ state: 'succeeded' });
    expect((await site.client.status()).restartNeeded).toMatch('are being replaced');
    await expect(site.client.reload()).rejects.toMatchObject({ code: 'RESTART_NEEDED' });

    site.installOtherBuild();
    site.configure({ jobs: { ...jobs, files: { watch: 'inbox', run: 'true' } } });
    const needed = /replaced on disk by another build of it\. .*needs a restart/;
    expect(await site.loopd('reload')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(needed),
    });
    await expect(site.client.purge({ job: 'yearly' })).rejects.toMatchObject({
      code: 'RESTART_NEEDED',
    });
    const { stdout } = await site.loopd('status');
    expect(stdout).toMatch(needed);
    expect(stdout).toContain(
      `(build ${BUILD}), and this command is ${VERSION} (build ${OTHER_BUILD})`,
    );
    expect(await site.json('status')).toMatchObject({
      version: VERSION,
      build: BUILD,
      commandBuild: OTHER_BUILD,
    });
    expect(site.daemon.stdout.match(/"msg":"loopd \S+ has been replaced/g)).toHaveLength(1);

    await site.end('SIGTERM');
    await site.start();
    const after = await site.json('status');
    expect([after.build, after.restartNeeded, after.commandBuild, after.jobs.length]).toEqual([
      OTHER_BUILD,
      undefined,
      undefined,
      2,
    ]);
  });

  test('needs no restart if the same build comes back', async () => {
    const site = await new Installed({ jobs: { a: { run: 'true' } } }).start();
    site.remove();
    await expect(site.client.reload()).rejects.toMatchObject({ code: 'RESTART_NEEDED' });
    site.install();
    site.configure({ jobs: { a: { watch: 'inbox', run: 'true' } } });
    await site.client.reload();
    expect((await site.client.status()).restartNeeded).toBeUndefined();
  });

  test("has a handler's run wait for the files, and gives it a thread of the new build", async () => {
    const job = (method) => ({ handler: { module: './work.js', method } });
    const source = handlerOf('EventHandler', 'loopd');
    const site = await new Installed(
      { jobs: { work: { ...job('work'), onInterrupt: 'fail' }, watch: job('watch') } },
      { 'work.js': source },
    ).start();
    await site.runOnce('work', 'exit');
    site.remove();
    const { id } = await site.client.post('work');
    await site.expectWaiting(id);
    site.installOtherBuild();
    expect(await site.client.wait(id)).toMatchObject({ result: 'done', failures: 0 });
    // Its thread is still that of the old build, which has not loaded its code for polling.
    expect(await site.runOnce('watch')).toMatchObject({ result: 'watched', failures: 0 });
  });

  test("has a durable handler's call wait too", async () => {
    const module = { module: './work.js', export: 'Work', threads: 1 };
    const site = await new Installed(
      { handlers: { Work: module, Watcher: module }, jobs: {} },
      { 'work.js': handlerOf('DurableHandler', 'loopd/durable') },
    ).start();
    const looper = await DurableLooper.connect({ config: site.at('loopd.yaml') });
    onTestFinished(() => looper.close({ timeout: 0 }));
    await expect(looper.get('Work', 'a').call('work', { payload: 'exit' })).rejects.toThrow(
      'thread died',
    );
    site.remove();
    const answer = looper.get('Work', 'a').call('work');
    await expect.poll(() => site.runs('Work', 'delayed')).toHaveLength(1);
    site.installOtherBuild();
    const watched = looper.get('Watcher', 'a').call('watch');
    expect(await Promise.all([answer, watched])).toEqual(['done', 'watched']);
  });

  test.runIf(canMakeUsers)('still gives a user all its groups without the addon', async () => {
    const site = new Installed({ jobs: { ids: { run: 'id -G', user: 'ann', cwd: '/' } } });
    await site.start({ via: withUsers(site), env: { LOOPD_NO_NATIVE: '1' } });
    site.remove();
    expect((await site.runOnce('ids')).output.trim()).toBe('4100 4200');
  });

  test('still reaches for its proxy', async () => {
    const jobs = { call: { request: 'https://service.test/' } };
    const site = await new Installed({ proxy: 'http://127.0.0.1:1', jobs }).start();
    site.remove();
    expect((await site.runOnce('call')).reason).toMatch('proxy 127.0.0.1:1');
  });
});

test.runIf(hasRelease)(
  'status says that a released daemon is older than the command',
  async () => {
    const site = new Site({ jobs: { a: { run: 'true' } } });
    site.cli = join(releasedPackage(LAST_OF_REVISION_3), 'dist/cli.js');
    await site.start();
    site.cli = CLI;
    expect((await site.loopd('status')).stdout).toContain(
      `an earlier loopd, which reports no version, and this command is ${VERSION}`,
    );
    expect(await site.json('status')).toMatchObject({ commandVersion: VERSION });
  },
  120_000,
);
