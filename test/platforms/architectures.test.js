// Uses the addons of a release on the machines that they were cross-compiled for.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { addonName, headerFlags } from '../../scripts/addon/compile.js';
import { findAddonFaults, TARGETS } from '../../scripts/release/addons.js';
import { installTarball, packRelease } from '../../scripts/release/tarball.js';
import { findZig } from '../../scripts/release/zig.js';
import { available } from '../support/platform.js';
import { root, runScript } from '../support/processes.js';
import { tempFolder, writeFiles } from '../support/scoped.js';
import { debianRoot, QEMU, runInRoot } from './architectures/debian-root.js';

const hasTools =
  available('qemu-user-static', QEMU, '--version') &&
  available('mmdebstrap', 'mmdebstrap', '--version');

const ROOTS = { x64: () => debianRoot('amd64'), arm64: () => debianRoot('arm64', ['nodejs']) };

describe.runIf(hasTools)('the tarball of a release', () => {
  let scratch;
  let tarball;
  let dist;

  beforeAll(() => {
    scratch = mkdtempSync(join(tmpdir(), 'loopd-'));
    tarball = packRelease(scratch);
    execFileSync('tar', ['xf', tarball], { cwd: scratch });
    dist = join(scratch, 'package/dist');
  });
  afterAll(() => rmSync(scratch, { recursive: true }));

  test('passes the check of its addons, which finds one that is missing or misplaced', () => {
    expect(findAddonFaults(dist)).toEqual([]);

    const mixed = tempFolder();
    copyFileSync(join(dist, 'addon-x64.node'), join(mixed, 'addon-arm64.node'));
    copyFileSync(join(dist, 'addon-x64.node'), join(mixed, 'addon-x64-musl.node'));
    writeFiles(mixed, { 'new.c': '#include <unistd.h>\nint tid(void) { return gettid(); }' });
    const flags = ['-target', 'x86_64-linux-gnu.2.34', '-D_GNU_SOURCE', '-shared'];
    execFileSync(findZig(), ['cc', ...flags, 'new.c', '-o', 'addon-x64.node'], { cwd: mixed });
    expect(findAddonFaults(mixed)).toEqual([
      'addon-x64.node is not an addon for Node',
      'addon-x64.node needs glibc 2.30, for gettid',
      'addon-x64-musl.node is not for musl',
      'addon-arm64.node is not for arm64',
      'addon-arm64-musl.node is missing',
    ]);
  });

  test('runs the main job with its addon on arm64', async () => {
    const shared = tempFolder();
    installTarball(tarball, shared, ['--cpu=arm64']);
    copyFileSync(join(root, 'scripts/release/main-job.js'), join(shared, 'main-job.mjs'));
    const command = ['node', '/tmp/main-job.mjs', '/tmp/node_modules/loopd'];
    const { code, stdout, stderr } = await runInRoot(ROOTS.arm64(), shared, command);
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ arch: 'arm64', addons: ['addon-arm64.node'] });
  });

  // Neither Debian nor conda-forge has a Node for musl, so a small program stands in for one.
  describe.each(TARGETS.filter(({ libc }) => libc === 'musl'))('for musl on $arch', (target) => {
    const name = addonName(target);

    function buildHost() {
      const symbols = execFileSync('readelf', ['--wide', '--dyn-syms', join(dist, name)]);
      // musl binds every symbol at once, so those of Node's that the host never calls must exist too.
      const unused = `${symbols}`
        .match(/(?<=UND )(napi|uv)_\w+/g)
        .map((symbol) => `__attribute__((weak)) void ${symbol}(void) { __builtin_trap(); }`);
      const cwd = tempFolder({ 'unused.c': unused.join('\n') });
      const flags = ['-target', target.triple, '-std=gnu23', '-O2', '-dynamic', '-rdynamic'];
      const sources = [join(import.meta.dirname, 'architectures/musl-host.c'), 'unused.c'];
      execFileSync(findZig(), ['cc', ...flags, ...headerFlags(), ...sources, '-o', 'host'], {
        cwd,
      });
      return cwd;
    }

    test('has an addon that musl loads, and that starts a command and sees a writer', async () => {
      const shared = buildHost();
      copyFileSync(join(dist, name), join(shared, name));
      const command = ['/tmp/host', `/tmp/${name}`];
      expect(await runInRoot(ROOTS[target.arch](), shared, command)).toMatchObject({
        code: 0,
        stdout: 'ran in /usr\nstatus 0\nlease while written -11\nlease once closed 0\n',
      });
    });

    test('chooses that addon when Node is such a program', async () => {
      const cwd = buildHost();
      installTarball(tarball, cwd);
      const script = `import { basename } from 'node:path';
        Object.defineProperty(process, 'arch', { value: '${target.arch}' });
        process.execPath = './host';
        process.dlopen = (_, file) => console.log(basename(file));
        const { WatchManager } = await import('loopd/fs');
        await new WatchManager().addWatch('.', 1).finally(() => process.exit());`;
      expect((await runScript(script, { cwd })).stdout).toBe(`${name}\n`);
    });
  });
});
