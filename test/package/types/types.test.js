import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { run } from '../../support/processes.js';

test('right uses compile against the published types, and wrong ones do not', async () => {
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'test/package/types', '--skipLibCheck'];
  expect(await run(process.execPath, tsc)).toMatchObject({ code: 0, stdout: '' });
});

test.each([
  [['.', 'durable', 'testing'], ''],
  [['fd', 'net', 'posix', 'fs', 'daemon'], 'node'],
])('the declarations of %j are sound, given the types of %j', async (modules, types) => {
  const files = modules.map((name) => `dist/types/${name}/index.d.ts`);
  const flags = `--ignoreConfig --noEmit --strict --target es2022 --module nodenext`.split(' ');
  const tsc = [
    'node_modules/typescript/bin/tsc',
    ...flags,
    ...(types ? ['--types', types] : []),
    ...files,
  ];
  expect(await run(process.execPath, tsc)).toMatchObject({ code: 0, stdout: '' });
});

test("the declarations of loopd/durable reach no other package's, and have no any", async () => {
  const flags = '--ignoreConfig --listFilesOnly --noLib --module nodenext'.split(' ');
  const tsc = ['node_modules/typescript/bin/tsc', ...flags, 'dist/types/durable/index.d.ts'];
  const files = (await run(process.execPath, tsc)).stdout.trim().split('\n');
  expect(files).toContainEqual(expect.stringContaining('durable-ref.d.ts'));
  expect(files.filter((file) => !file.includes('/dist/types/'))).toEqual([]);
  const codeOf = (file) => readFileSync(file, 'utf8').replace(/\/\*.*?\*\//gs, '');
  expect(files.filter((file) => /\bany\b/.test(codeOf(file)))).toEqual([]);
});
