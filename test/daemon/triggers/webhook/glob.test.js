import fc from 'fast-check';
import picomatch from 'picomatch';
import { expect, test } from 'vitest';
import { compileGlob } from '../../../../build/daemon/triggers/webhook/glob.js';
import { BEARER, listening } from '../../../support/webhooks.js';

test.each([
  [
    'release/*',
    ['release/1.2', 'release/.x', 'release/'],
    ['release/1/2', 'xrelease/1', 'Release/1'],
  ],
  ['release/**', ['release/1/2', 'release/a\nb'], ['release']],
  ['a/**/b', ['a/b', 'a/x/y/b'], ['a/xb', 'ab']],
  ['**\\[deploy\\]**', ['fix a/b\n[deploy] c'], ['deploy']],
  ['v?.[0-9a-]', ['v😀.7', 'v1.-', 'v1.a'], ['v/.7', 'v1x7', 'v1.b']],
  ['[!a\\]]', ['b'], ['a', ']', '/', '']],
  ['{main,r{c,el}/*,}', ['main', 'rc/1', 'rel/2', ''], ['r/1', 'main,']],
  ['a,b}(c)|$\\*', ['a,b}(c)|$*'], ['a,b}(c)|$x']],
])('the glob %s', (glob, matching, others) => {
  expect([...matching, ...others].filter(compileGlob(glob))).toEqual(matching);
});

test('a glob agrees with those of a watch', () => {
  const path = (...parts) => {
    const name = fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 3 });
    return fc
      .array(name, { minLength: 1, maxLength: 2 })
      .map((names) => names.map((each) => each.join('')).join('/'));
  };
  const globs = path('a', 'b', '*', '?', '[ab]', '[^a]', '{a,bc}').filter(
    (it) => !it.includes('**'),
  );
  const agrees = (glob, text) => {
    expect(compileGlob(glob)(text)).toBe(picomatch(glob)(text));
  };
  fc.assert(fc.property(globs, path('a', 'b', 'c'), agrees), { numRuns: 2000, seed: 1 });
});

test('match takes globs, and no body makes one slow', async () => {
  const site = await listening({
    job: { webhook: { ...BEARER, match: { v: ['main', { glob: '1*' }] } }, run: ['true'] },
    any: { webhook: { ...BEARER, match: { v: { glob: '**' } } }, run: ['true'] },
    hard: { webhook: { ...BEARER, match: { v: { glob: `${'*a'.repeat(12)}b` } } }, run: ['true'] },
  });
  const long = (length, end = '') => `"${'a'.repeat(length)}${end}"`;
  for (const [job, value, skipped] of [
    ['job', '"main"'],
    ['job', '"1.x"'],
    ['job', '1152921506151679042'],
    ['job', '"2"', 'its v is 2, not main or like 1* (match)'],
    ['any', 'null', 'its v is null'],
    ['any', '["a"]', 'its v is a list'],
    ['any', long(65_537), 'its v is a text of over 65536 characters'],
    ['hard', long(65_535, 'b')],
    // Backtracking would not end within the life of the machine.
    ['hard', long(65_536), 'its v is aaa'],
  ])
    expect(await site.bearer(job, `{"v": ${value}}`)).toMatchObject(
      skipped ? { status: 200, skipped: expect.stringContaining(skipped) } : { status: 202 },
    );
});
