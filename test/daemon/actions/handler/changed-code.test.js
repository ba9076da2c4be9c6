import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../../support/processes.js';
import { Site } from '../../../support/site.js';

/** Its method runs the payload as code, or else tells its words and its count of runs. */
const handlerOf = (imports, words) => `import { existsSync, writeFileSync } from 'node:fs';
  import { EventHandler } from 'loopd';
  ${imports}
  export default class extends EventHandler {
    runs = 0;
    async run({ payload }) {
      if (payload === 'exit') process.exit(1);
      if (payload === 'lazy') return (await import('./lazy.js')).default;
      if (payload === 'hold') writeFileSync('out', 'held\\n');
      while (payload === 'hold' && !existsSync('go')) await new Promise((go) => setTimeout(go, 5));
      return [${words}, ++this.runs].join(' ');
    }
  }`;
const esm = (word) => `export default '${word}';`;
const FILES = {
  'h.js': handlerOf(`import a from './a.js'; import b from './b c.cjs';`, 'a, b'),
  'a.js': esm('a1'),
  'b c.cjs': `module.exports = require('./b.json');`,
  'b.json': '"b1"',
  'lazy.js': esm('lazy1'),
};

const siteWith = (module, files) =>
  new Site({ jobs: { a: { handler: { module, method: 'run' } } } }, files);
const resultOf = async (site, payload) => (await site.runOnce('a', payload)).result;

async function changedBy(site, files) {
  site.write(files);
  return (await site.client.reload()).changed;
}

test('a reload takes up a change to any file that was imported, and only that', async () => {
  const site = await siteWith('h.js', FILES).start();
  expect(await resultOf(site)).toBe('a1 b1 1');
  expect(await changedBy(site, { 'other.js': '' })).toEqual([]);
  expect(await changedBy(site, FILES)).toEqual([]);
  expect(await resultOf(site)).toBe('a1 b1 2');

  const held = await site.client.post('a', { payload: 'hold' });
  await site.expectOut(['held']);
  expect(await changedBy(site, { 'a.js': esm('a2') })).toEqual(['a']);
  site.write({ go: '' });
  expect(await site.client.wait(held.id)).toMatchObject({ result: 'a1 b1 3', attempt: 1 });
  expect(await resultOf(site)).toBe('a2 b1 1');

  await expect(changedBy(site, { 'b.json': '{' })).rejects.toThrow(/jobs.a.handler: .*b.json/);
  expect(await resultOf(site)).toBe('a2 b1 2');
  expect(await changedBy(site, { 'b.json': '"b2"' })).toEqual(['a']);
  expect(await resultOf(site)).toBe('a2 b2 1');

  expect(await resultOf(site, 'lazy')).toBe('lazy1');
  expect(await changedBy(site, { 'lazy.js': esm('lazy2') })).toEqual(['a']);
  expect(await resultOf(site, 'lazy')).toBe('lazy2');
  expect(await changedBy(site, {})).toEqual([]);
});

test('a reload follows a link to another release, and sees TypeScript change', async () => {
  const typed = handlerOf(`import word from './word.js'; enum Kind { Typed }`, 'word');
  const site = siteWith('current/h.ts', {
    'one/h.ts': typed,
    'one/word.ts': esm('one'),
    'two/h.ts': typed,
    'two/word.ts': esm('two'),
  });
  symlinkSync(join(root, 'node_modules/tsx'), site.at('node_modules/tsx'));
  symlinkSync('one', site.at('current'));
  await site.start({ env: { VITEST: '' } });
  expect(await changedBy(site, {})).toEqual([]);
  rmSync(site.at('current'));
  symlinkSync('two', site.at('current'));
  expect(await changedBy(site, {})).toEqual(['a']);
  expect(await resultOf(site)).toBe('two 1');
  expect(await changedBy(site, { 'two/word.ts': esm('three') })).toEqual(['a']);
  expect(await resultOf(site)).toBe('three 1');
});

test('a thread that replaces a dead one warns of changed code', async () => {
  const site = await siteWith('h.js', FILES).start();
  await site.runOnce('a', 'exit');
  site.write({ 'a.js': esm('a2') });
  expect(await resultOf(site)).toBe('a2 b1 1');
  await expect.poll(() => site.daemon.stdout).toMatch(/code has changed .* to one version/);
  // The disk is as at the start again, but the thread is not.
  expect(await changedBy(site, FILES)).toEqual(['a']);
  expect(await resultOf(site)).toBe('a1 b1 1');
});
