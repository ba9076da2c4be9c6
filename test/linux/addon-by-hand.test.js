// What a user is told who has no addon, and what following that advice does.
import { appendFileSync, cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hashSources } from '../../scripts/addon/compile.js';
import { hasAddon } from '../support/platform.js';
import { root, run } from '../support/processes.js';
import { tempFolder, writeFiles } from '../support/scoped.js';

const NAME = `addon-${process.arch}.node`;
const { files, scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** The package as for a machine that no addon is shipped for. It has no dependencies to fetch. */
function copyPackage(folder = tempFolder()) {
  const filter = (path) => !/\.node$|\/dist\/types$/.test(path);
  for (const path of files.filter((path) => /^(dist|scripts|src)/.test(path)))
    cpSync(join(root, path), join(folder, path), { recursive: true, filter });
  const manifest = { name: 'loopd', version: '1.0.0', type: 'module' };
  manifest.scripts = { 'build:addon': scripts['build:addon'] };
  writeFiles(folder, { 'package.json': JSON.stringify(manifest) });
  return folder;
}

async function sh(cwd, script) {
  const { code, stderr } = await run('sh', ['-ec', script], { cwd });
  expect(code, stderr).toBe(0);
}

/** Returns why the addon is absent, or nothing if it works. */
async function complaintOf(installed, ...flags) {
  const script = `import { setSignalInfoHandler } from './dist/posix.js';
    try { setSignalInfoHandler('SIGHUP', () => {}); } catch (error) { console.log(error.message); }
    process.exit();`;
  const args = [...flags, '--input-type=module', '-e', script];
  const { stdout, stderr } = await run(process.execPath, args, { cwd: installed });
  expect(stderr).toBe('');
  return stdout.replace(/.*Linux addon, and /, '').trim();
}

describe.runIf(hasAddon)('an addon that is built by hand', () => {
  test('follows from the advice for a global install, and lasts until its C changes', async () => {
    const [next, home] = [copyPackage(), tempFolder({ 'my tools/lib/.keep': '' })];
    const installed = join(home, 'my tools/lib/node_modules/loopd');
    const upgrade = () =>
      sh(home, `npm install --global --prefix 'my tools' --install-links --offline ${next}`);
    copyPackage(installed);

    const complaint = await complaintOf(installed);
    expect(complaint).toMatch(`this package has none for ${process.arch} with glibc. Install a C`);
    await sh(home, /"(npm explore --global .*)"$/.exec(complaint)[1]);
    expect(await complaintOf(installed)).toBe('');

    await upgrade();
    expect(readdirSync(join(installed, 'dist'))).not.toContain(NAME);
    expect(await complaintOf(installed)).toBe('');

    for (const name of readdirSync(join(installed, 'dist')).filter((name) => /\.js$/.test(name))) {
      const file = join(installed, 'dist', name);
      writeFileSync(file, readFileSync(file, 'utf8').replace(hashSources(), 'other-sources'));
    }
    expect(await complaintOf(installed)).toMatch(/^the one that was built here is for another/);
  }, 180_000);

  test('is advised in the project of a local install, whose own does not load', async () => {
    const project = tempFolder({ 'package.json': '{}' });
    const installed = copyPackage(join(project, 'node_modules/loopd'));
    writeFiles(installed, { [`dist/${NAME}`]: 'damaged' });
    const complaint = await complaintOf(installed);
    expect(complaint).toMatch(/^it did not load \(.*file too short\)/);
    expect(complaint).toContain(`"npm explore loopd -- npm run build:addon" in ${project}`);
  });

  test('is not advised where Node forbids addons', async () => {
    expect(await complaintOf(root, '--no-addons')).toMatch(/^Node was started with addons off/);
  });

  test.for([
    ['no compiler', { CC: 'no-such-compiler' }, '', 'no-such-compiler could not be run'],
    ['an error in the C', {}, '#error\n', 'cc failed'],
    [
      'a missing symbol',
      {},
      'extern int absent; int *use = &absent;\n',
      'undefined symbol: absent',
    ],
  ])('fails with %s, and leaves the old one', async ([, env, code, message]) => {
    const cwd = copyPackage();
    writeFiles(cwd, { [`dist/${NAME}`]: 'old' });
    appendFileSync(join(cwd, 'src/linux/native/dates.c'), code);
    expect(await run(process.execPath, ['scripts/build-addon.js'], { cwd, env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
    expect(readFileSync(join(cwd, 'dist', NAME), 'utf8')).toBe('old');
  });
});
