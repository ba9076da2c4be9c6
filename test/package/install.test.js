// Installs the package as users do. These tests need the npm registry, so they are not part of
// `npm test`: CI runs them with `npm run test:install`.
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { expectText, hasChromium, region, sharedBrowser } from '../support/page.js';
import { codeBlocks, promisedOutput } from '../support/printed.js';
import { launch, root, run } from '../support/processes.js';
import { tempFolder, writeFiles } from '../support/scoped.js';

const open = sharedBrowser();

async function expectPageAt(url, text) {
  if (hasChromium) await expectText(region(await open(url), 'Jobs'), text);
}

async function sh(cwd, script, env) {
  const outcome = await run('sh', ['-ec', script], {
    cwd,
    env: { npm_config_prefer_offline: 'true', NODE_PATH: '', VITEST: '', ...env },
  });
  expect(outcome.code, `${script}\n${outcome.stdout}${outcome.stderr}`).toBe(0);
  return outcome.stdout;
}

/** A repository of the working tree as it is, with nothing built or installed. */
async function freshClone() {
  const clone = tempFolder();
  for (const file of (await sh(root, 'git ls-files -zco --exclude-standard')).split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(clone, file));
  }
  await sh(
    clone,
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm test',
  );
  return clone;
}

/** Returns the backend that the daemon watched with. */
async function followReadme(install, env = {}) {
  const cwd = tempFolder({ 'package.json': '{ "type": "module" }' });
  const own = { ...env, XDG_STATE_HOME: join(cwd, 'xdg') };
  onTestFinished(() => run('npx', ['--no', 'loopd', 'stop'], { cwd, env: own }));
  await sh(cwd, install, own);
  const blocks = codeBlocks(readFileSync(join(root, 'README.md'), 'utf8'));
  const programs = blocks.filter(({ language }) => language === 'ts');
  writeFiles(cwd, { 'loopd.yaml': blocks.find(({ language }) => language === 'yaml').code });
  // The portable backend takes a second to call a file complete.
  const waitForRun = 'until npx loopd history | grep -q succeeded; do sleep 0.1; done\n$&';
  const printed = await sh(
    cwd,
    blocks.find(({ language }) => language === 'sh').code.replace('npx loopd status', waitForRun),
    own,
  );
  expect(printed).toMatch(/count-words \w+ \| 3 .*note.txt/);
  await sh(cwd, 'mkdir starter && cd starter && npx loopd init && npx loopd check', own);

  await sh(cwd, 'npx loopd start', own);
  const ui = launch(join(cwd, 'node_modules/.bin/loopd'), ['ui'], { cwd, env: own });
  await ui.prints(/token=.*\n/);
  await expectPageAt(ui.stdout.trim(), /count-words.*Succeeded/s);

  writeFiles(cwd, Object.fromEntries(programs.map(({ name, code }) => [name, code])));
  const tsc = `"${root}/node_modules/.bin/tsc" --strict --target es2022 --module nodenext`;
  expect(await sh(cwd, `${tsc} billing.ts main.ts && node billing.js && node main.js`)).toBe(
    programs.map(({ code }) => promisedOutput(code) ?? '').join(''),
  );
  return /"backend":"(\w+)"/.exec(await sh(cwd, 'npx loopd logs --json', own))[1];
}

test('in a fresh clone, npm start alone runs the example; its pack installs with scripts off', async () => {
  const clone = await freshClone();
  const started = launch('sh', ['-c', 'exec npm start'], {
    cwd: clone,
    env: { XDG_STATE_HOME: tempFolder() },
  });
  await expect.poll(() => started.stdout, { timeout: 200_000 }).toMatch('started with');
  onTestFinished(() =>
    run(process.execPath, ['dist/cli.js', 'stop', '-c', 'config/example/loopd.yaml'], {
      cwd: clone,
    }),
  );
  writeFiles(/Drop a text file into (\S+)/.exec(started.stdout)[1], { 'a.txt': 'one two' });
  await started.prints(/succeeded in \w+: \{\\"words\\":2,\\"total\\":2,\\"threadId\\":[1-9]/);
  await expectPageAt(/page is at (\S+)/.exec(started.stdout)[1], 'Succeeded');

  const packed = tempFolder();
  await sh(clone, `npm pack --pack-destination ${packed}`);
  expect(await followReadme(`npm install --ignore-scripts ${packed}/*.tgz`)).toBe('inotify');
}, 400_000);

test('it installs from a git URL, on a machine with no compiler', async () => {
  const env = { CC: 'no-such-compiler', LOOPD_STRICT_BUILD: '' };
  expect(await followReadme(`npm install git+file://${await freshClone()}`, env)).toBe('chokidar');
}, 400_000);
