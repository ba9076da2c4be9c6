import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../../build/daemon/config/load-config.js';
import { tempFolder } from '../../support/scoped.js';
import { note, Site } from '../../support/site.js';

const job = (name, more = '') => `jobs:\n  ${name}:\n    run: x\n${more}`;
const load = (folder) => loadConfig(join(folder, 'loopd.yaml'));
const namesIn = (folder) => load(folder).jobs.map(({ name }) => name);

function problemsOf(files) {
  const folder = tempFolder({ 'loopd.yaml': 'include: conf.d/*', ...files });
  try {
    return namesIn(folder);
  } catch (error) {
    return error.message.replaceAll(`${folder}/`, '').split('\n');
  }
}

test('leftovers, folders and empty files add no job', () => {
  const leftovers = ['.a', '#a#', 'a~', 'a.rpmsave', 'a.rpmnew', 'a.dpkg-old', 'a.dpkg-dist'];
  const folder = tempFolder({
    'loopd.yaml': `include: [conf.d/*]\n${job('main')}`,
    'conf.d/b.json': '{"jobs": {"b": {"run": "x"}}}',
    'conf.d/a': job('a'),
    'conf.d/empty': '# nothing yet\n',
    'conf.d/none': 'jobs:\n',
    'conf.d/inner/a': job('a'),
    ...Object.fromEntries(leftovers.map((name) => [`conf.d/${name}`, job('a')])),
  });
  symlinkSync('nobody@host.123', join(folder, 'conf.d/.#a'));
  expect(namesIn(folder)).toEqual(['main', 'a', 'b']);
});

test('a file is read once, however it is reached', () => {
  const folder = join(
    tempFolder({
      '[x]/loopd.yaml': 'include: ["**/*.{yaml,yml}", ./d/e/a.yml]',
      '[x]/d/e/a.yml': job('a'),
    }),
    '[x]',
  );
  symlinkSync('..', join(folder, 'd/loop'));
  symlinkSync('e/a.yml', join(folder, 'd/z.yaml'));
  expect(namesIn(folder)).toEqual(['a']);
});

test('each path is relative to the file that it is written in', () => {
  const folder = tempFolder({
    'loopd.yaml': 'include: d/a.yaml\ndefaults: { envFile: all.env }',
    'd/a.yaml': job('a', '    watch: in\n  b: { run: x, cwd: sub, envFile: b.env }'),
  });
  const at = (path) => join(folder, path);
  expect(load(folder).jobs).toMatchObject([
    { action: { cwd: at('d'), envFiles: [at('all.env')] } },
    { action: { cwd: at('d/sub'), envFiles: [at('d/b.env')] } },
  ]);
  expect(JSON.stringify(load(folder).jobs[0].triggers)).toContain(at('d/in'));
});

test.each([
  [
    { 'conf.d/a': job('x'), 'conf.d/b': `\n${job('x')}` },
    ['conf.d/b:3:3: jobs.x: "x" is already defined in conf.d/a, on line 2'],
  ],
  [
    { 'conf.d/a': job('a', '    timeout: 5'), 'conf.d/b': job('b', '    onFailure: c') },
    ['conf.d/a:4:5: jobs.a.timeout: 5 has no unit', 'conf.d/b:4:5: jobs.b.onFailure: There is no'],
  ],
  [
    { 'conf.d/a': job('a', '    onFailure: b'), 'conf.d/b': 'jobs:\n\tb:' },
    ['conf.d/b:2:1: A tab'],
  ],
  [{ 'conf.d/a': 'include: b' }, ['conf.d/a:1:1: include: An included file can hold only jobs']],
  [{ 'conf.d/a': 'backup: { run: x }' }, ['conf.d/a:1:1: backup: Unknown key. If this is a job']],
  [{ 'conf.d/a': 'jobs: [a]' }, ['conf.d/a:1:1: jobs: Expected keys and values']],
  [{ 'loopd.yaml': 'include:\n  - gone.yaml' }, ['loopd.yaml:2:5: include[0]: There is no file']],
  [{ 'loopd.yaml': 'include: d', 'd/a': '' }, ['loopd.yaml:1:1: include: d is a folder']],
])('a fault names its own file and line: %j', (files, starts) => {
  expect(problemsOf(files)).toEqual(starts.map((start) => expect.stringContaining(start)));
});

test('a glob in a folder that is not there gets a warning', () => {
  expect(load(tempFolder({ 'loopd.yaml': 'include: typo/*.yaml' })).warnings).toMatchObject([
    { line: 1, message: expect.stringContaining('includes nothing') },
  ]);
});

test('a reload reads the globs again, and a bad file costs nothing', async () => {
  const jobs = (each) => JSON.stringify({ jobs: each }, null, 1);
  const site = await new Site(
    { include: ['d/*.yaml'] },
    { 'd/a.yaml': jobs({ a: { run: note('a') } }), 'd/h.js': 'export const x = 1;' },
  ).start();
  site.write({ 'd/b.yaml': jobs({ b: { run: note('b') } }) });
  rmSync(site.at('d/a.yaml'));
  expect(await site.client.reload()).toMatchObject({ added: ['b'], removed: ['a'] });

  site.write({ 'd/c.yaml': jobs({ c: { handler: { module: 'h.js', method: 'm' } } }) });
  await expect(site.client.reload()).rejects.toThrow(`${site.at('d/c.yaml')}:4:`);
  site.write({ 'd/c.yaml': 'jobs: [' });
  await expect(site.client.reload()).rejects.toThrow(`${site.at('d/c.yaml')}:1:`);
  expect(await site.loopd('post', 'b', '--wait')).toMatchObject({ code: 0 });
  expect(site.lines('d/out')).toEqual(['b']);

  await site.end('SIGTERM');
  expect(await site.json('history', 'b')).toMatchObject([{ state: 'succeeded' }]);
  expect((await site.loopd('logs', 'b')).stdout).toContain('succeeded');
});
