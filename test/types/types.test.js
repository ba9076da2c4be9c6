import { expect, test } from 'vitest';
import { run } from '../support/processes.js';

test('right uses compile against the published types, and wrong ones do not', async () => {
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'test/types', '--skipLibCheck'];
  expect(await run(process.execPath, tsc)).toMatchObject({ code: 0, stdout: '' });
});
