// Follows the walk-through in docs/internals/architecture.md, in a copy of the source.
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, root, run } from '../support/processes.js';
import { tempFolder, writeFiles } from '../support/scoped.js';
import { Site } from '../support/site.js';

const TRIGGERS = 'src/daemon/triggers/trigger-kinds.ts';
const GUARDS = 'src/daemon/policies/policy-kinds.ts';

test('a trigger or a guard takes a file and an entry in a list', { timeout: 180_000 }, async () => {
  const copy = tempFolder();
  for (const name of ['src', 'scripts', 'package.json', 'tsconfig.json'])
    cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
  const page = readFileSync(join(root, 'docs/internals/architecture.md'), 'utf8');
  for (const [, file, code] of page.matchAll(/^```ts title="(.*?)"\n(.*?)^```$/gms))
    writeFiles(copy, { [file]: code });
  const read = (file) => readFileSync(join(copy, file), 'utf8');
  writeFiles(copy, {
    [TRIGGERS]: `import { lowDisk } from './low-disk.js';
      ${read(TRIGGERS).replace(/\bwatch,/, 'watch, lowDisk,')}`,
    [GUARDS]: `import { maxPayload } from './max-payload.js';
      ${read(GUARDS).replace('[once,', '[maxPayload, once,')}`,
  });
  for (const script of ['build', 'check-structure'])
    expect(await run(process.execPath, [`scripts/${script}.js`], { cwd: copy })).toMatchObject({
      code: 0,
    });

  const job = (lowDisk) => ({ lowDisk, run: 'echo "$LOOPD_JOB $LOOPD_EVENT" >> out' });
  const [roomy, full] = [1, '1000000GB'].map((below) => ({ path: '.', below }));
  const site = new Site({ jobs: { lost: job([roomy, { path: 'absent', below: 1 }]) } });
  const loopd = (...args) =>
    launch(process.execPath, [join(copy, 'dist/cli.js'), ...args], {
      cwd: site.folder,
      env: site.env,
    });
  expect((await loopd('check').ended).stderr).toMatch(/:\d+:\d+: .*lowDisk.*There is no folder/);

  const jobs = { roomy: job(roomy), full: job([roomy, full]) };
  site.configure({ jobs });
  expect((await loopd('check', '--json').ended).stdout).toContain(`lowDisk ${site.folder}`);
  loopd('run');
  await site.expectOut(['full lowDisk']);
  await site.connect();
  await site.expectStates('full', ['succeeded']);
  expect(await loopd('stop').ended).toMatchObject({ code: 0 });

  site.configure({ jobs: { ...jobs, guarded: { ...job(full), maxPayload: 1 } } });
  await loopd('run').prints('started with');
  await site.connect();
  await expect
    .poll(() => site.runs('guarded'))
    .toMatchObject([{ state: 'skipped', reason: 'its payload is too big (maxPayload)' }]);
  // Its mark has kept it from running again.
  expect(await site.runs('full')).toHaveLength(1);
  expect(await loopd('stop').ended).toMatchObject({ code: 0 });
});
