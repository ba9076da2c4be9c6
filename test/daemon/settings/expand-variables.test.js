import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { readEnvFile } from '../../../build/daemon/settings/env-file.js';
import { judge, judgeJob } from '../../support/load-config.js';
import { tempFolder } from '../../support/scoped.js';

/** U is not set. */
const VARIABLES = { B: 'outer', E: '', ODD: '${B} } $B \\n' };

beforeEach(() => {
  for (const [name, value] of Object.entries({ ...VARIABLES, U: undefined }))
    vi.stubEnv(name, value);
});
afterEach(() => vi.unstubAllEnvs());

function inEnvFile(value, folder = tempFolder()) {
  writeFileSync(join(folder, 'env'), `A=${value}\n`);
  return readEnvFile(join(folder, 'env'), VARIABLES).A;
}

/** Each gives the value of a text, or throws. */
const PLACES = {
  'an envFile': inEnvFile,
  'double quotes in an envFile': (text, folder) =>
    inEnvFile(`"${text.replaceAll('"', '\\"')}"`, folder),
  'a config': (text, folder) => {
    const { jobs, said } = judgeJob({ run: 'true', env: { A: text } }, folder);
    if (!jobs) throw new Error(said);
    return jobs[0].action.env.A;
  },
};

describe.each(Object.entries(PLACES))('in %s', (_place, expand) => {
  test.each([
    ['${B:-${U}}', 'outer'],
    ['${U:-${B}}', 'outer'],
    ['${U:-${E:-${B}/x}/y}/z', 'outer/x/y/z'],
    ['${U-d},${E-d},${E:-d}', 'd,,d'],
    ['${B:+x},${E:+x},${E+x},${U+x}', 'x,,x,'],
    ['${U:+${U}}${B:?no}${E?no}${B-${U:?no}}', 'outerouter'],
    ['${U:-${ODD}}', VARIABLES.ODD],
    ['${U:-$${B}},${B:-$${B}},$${U%x},${U:-$${}', '${B},outer,${U%x},${'],
    ['${U:-{"a":{"b":1}}},${B:-{"a":{"b":1}}}', '{"a":{"b":1}},outer'],
    ['{"a":${U:-1}},${B:-{a}x', '{"a":1},outerx'],
    ['${U:-pa$word}$B$', 'pa$word$B$'],
    ['${toString-none}', 'none'],
  ])('%s is %s', (text, value) => {
    expect(expand(text)).toBe(value);
  });

  test.each([
    ['${U:?needed}', /\$\{U\} is not set: needed/],
    ['${E:?needed}', /\$\{E\} is empty: needed/],
    ['${U?}', /\$\{U\} is not set$/],
    ['${U:?not ${B}}', /: not \$\{B\}$/],
    ['${E:-${U}}', /is not set/],
    ['${U:=x}', /:=word\} assigns a default/],
    ['${U=x}', /\w=word\} assigns a default/],
    ['${#B}', /\{#\w+\} gives a length/],
    ['${!B}', /looks up another name/],
    ['${B%r}', /%pattern\} removes a suffix/],
    ['${B##o}', /##pattern\} removes a prefix/],
    ['${B/o/a}', /replaces text/],
    ['${B:1:2}', /takes a substring/],
    ['${B^^}', /changes the case/],
    ['${B[0]}', /reads an array/],
    ['${B:-${U%x}}', /removes a suffix/],
    ['${B', /never closed/],
    ['${U:-${B}', /never closed/],
    ['${}', /not the name of a variable/],
    ['${{ B }}', /not the name of a variable/],
    [`${'${U:-'.repeat(50)}${'}'.repeat(50)}`, /nested more than 32 deep/],
  ])('%s is refused', (text, cause) => {
    expect(() => expand(text)).toThrow(cause);
  });
});

test('escapes hold inside a word, in double quotes only', () => {
  expect(inEnvFile('"${U:-a\\n\\${B}}\\\\${B}"')).toBe('a\n${B}\\outer');
  expect(inEnvFile('${U:-a\\n}')).toBe('a\\n');
});

test('a refusal does not quote what may be a secret', () => {
  for (const text of ['${hunter2%hunter2}', 'hunter2${hunter2', '${hunter2 !}']) {
    expect(() => inEnvFile(text)).toThrow(/^(?!.*hunter2).*env:1: .*single quotes/);
    const { said } = judgeJob({ run: 'true', webhook: { scheme: 'github', secret: text } });
    expect(said).toMatch(/^(?!.*hunter2).*write \$\$\{/s);
  }
});

test('what is meant for a shell reaches it, through an anchor too', () => {
  const text = 'echo ${f%.csv} ${1:-x} ${f:+y} ${#f} ${f:?}';
  const { jobs, said } = judge(`
x-unused: "\${U} \${f%x}"
x-text: &text "${text}"
x-list: &list [sh, -c, *text, "\${B}"]
x-a: { b: { c: &deep { run: "${text}" } } }
jobs:
  plain: { run: "${text}", stdin: "${text}" }
  aliased: { run: *text }
  listed: { run: *list }
  merged: { <<: *deep }`);
  expect(said).toBe('');
  expect(jobs.map(({ action }) => action)).toMatchObject([
    { run: text, stdin: text },
    { run: text },
    { run: ['sh', '-c', text, 'outer'] },
    { run: text },
  ]);
  const shared = judge('x-env: &env { A: "${U-d}" }\njobs: { a: { run: "true", env: *env } }');
  expect(shared.jobs[0].action.env).toEqual({ A: 'd' });
});

test("check reads an envFile with the job's own variables", () => {
  const folder = tempFolder({ 'a.env': 'A=${OWN:?needed}' });
  const job = { run: 'true', envFile: 'a.env' };
  expect(judgeJob({ ...job, env: { OWN: '1' } }, folder).said).toBe('');
  expect(judgeJob(job, folder).said).toMatch('a.env:1: ${OWN} is not set: needed');
});

test('any nesting of the forms gives what sh -u gives, or fails where that fails', () => {
  const name = fc.constantFrom('B', 'E', 'U', 'ODD');
  const plain = fc.string({ unit: fc.constantFrom(...'ab1 :-+?=%/.,é'), maxLength: 3 });
  const operator = fc.constantFrom(':-', '-', ':+', '+', ':?', '?');
  const textOf = (depth) => {
    const parts = [plain, name.map((each) => `\${${each}}`)];
    const form = () =>
      fc.tuple(name, operator, textOf(depth - 1)).map((all) => `\${${all.join('')}}`);
    const part =
      depth === 0 ? fc.oneof(...parts) : fc.oneof(...parts, { arbitrary: form(), weight: 4 });
    return fc.array(part, { maxLength: 3 }).map((all) => all.join(''));
  };
  const folder = tempFolder();
  const seen = { values: 0, failures: 0 };
  const property = fc.property(textOf(3), (inner) => {
    const text = `<${inner}>`;
    const sh = spawnSync('/bin/sh', ['-uc', `printf %s "${text}"`], {
      env: VARIABLES,
      encoding: 'utf8',
    });
    seen[sh.status === 0 ? 'values' : 'failures']++;
    for (const expand of Object.values(PLACES)) {
      if (sh.status === 0) expect(expand(text, folder)).toBe(sh.stdout);
      else expect(() => expand(text, folder)).toThrow(/is (not set|empty)/);
    }
  });
  fc.assert(property, { seed: 2026, numRuns: 500 });
  expect(Math.min(seen.values, seen.failures)).toBeGreaterThan(50);
});

describe('a variable with no braces in a word', () => {
  const warningsOf = (text) => [
    judgeJob({ run: 'true', env: { A: text } }).said,
    judgeJob({ run: 'true', envFile: 'env' }, tempFolder({ env: `\nA=${text}` })).said,
  ];

  test.each(['${U:-$HOME/.cache}', '${B-$HOME}', '${B:+a$HOME}', '${U:-${E:-$HOME}}'])(
    'gets a warning in %s',
    (text) => {
      vi.stubEnv('HOME', '/home/me');
      const [inConfig, inFile] = warningsOf(text);
      expect(inConfig).toMatch(/env\.A: \$HOME .* write \$\{HOME\}$/);
      expect(inFile).toMatch(/env:2: \$HOME .* write \$\{HOME\}$/);
    },
  );

  test('is not named unless it is set, since it may be a part of a secret', () => {
    for (const said of warningsOf('${U:-$HUNTER2}')) expect(said).toMatch(/: \$NAME .*\{NAME\}$/);
  });

  test.each(['${U:-pa$word}', '${U:-$5}', '${B:?set $B}', '${U:-$${B}}', '${U:-$$B}'])(
    'is not seen in %s',
    (text) => expect(warningsOf(text)).toEqual(['', '']),
  );

  test('gets no warning where it is escaped or a shell reads it, and never two', () => {
    const folder = tempFolder({ env: 'A="${U:-\\$B}"' });
    expect(judgeJob({ run: 'true', envFile: 'env' }, folder).said).toBe('');
    const { jobs, said } = judge('x-a: &a "ls ${U:-$HOME}"\njobs: { a: { run: *a } }');
    expect([jobs[0].action.run, said]).toEqual(['ls $HOME', '']);
    const request = { url: 'http://localhost/', body: '${U:-$HOME}' };
    expect(judgeJob({ request }).said.split('\n')).toHaveLength(1);
  });
});
