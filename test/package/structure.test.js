import { expect, test } from 'vitest';
import { findBreaches } from '../../scripts/structure.js';
import { run } from '../support/processes.js';

test('the source keeps the rules of its layout', async () => {
  expect(await run(process.execPath, ['scripts/check-structure.js'])).toMatchObject({
    code: 0,
    stderr: '',
  });
});

const looseFiles = Array.from({ length: 6 }, (_, i) => [`src/daemon/${i}.ts`, '']);

test.each([
  [
    'an import that points up',
    { 'src/base/a.ts': "import '../looper/b.js';" },
    /not in a lower layer/,
  ],
  [
    'one of a type',
    { 'src/daemon/runs/a.ts': "import type { B } from '../jobs/b.js';" },
    /lower layer/,
  ],
  ['one on demand', { 'src/fs/a.ts': "await import('../daemon/b.js');" }, /lower layer/],
  [
    'one across a layer',
    { 'src/daemon/actions/a.ts': "export * from '../triggers/b.js';" },
    /lower layer/,
  ],
  [
    'a folder with no layer',
    { 'src/daemon/new/a.ts': "import '../runs/b.js';" },
    /new has no layer/,
  ],
  [
    'a cycle of types',
    {
      'src/fs/a.ts': "import type { B } from './b.js';",
      'src/fs/b.ts': "import type { A } from './a.js';",
    },
    /cycle.*a.ts -> .*b.ts -> .*a.ts/,
  ],
  [
    'the engine knowing of a kind',
    { 'src/engine/runs/a.ts': "import type { B } from '../../daemon/triggers/b.js';" },
    /lower layer/,
  ],
  [
    'the shared rules knowing of a queue',
    { 'src/engine/runs/a.ts': "import '../redis/b.js';" },
    /lower layer/,
  ],
  ['a second clock in the engine', { 'src/engine/local/a.ts': 'Date.now();' }, /uses Date.now/],
  ['too many loose files', Object.fromEntries(looseFiles), /6 loose files/],
  ['a second clock in the daemon', { 'src/daemon/runs/a.ts': 'Date.now();' }, /uses Date.now/],
])('%s is found', (_breach, sources, message) => {
  expect(findBreaches(sources)).toEqual([expect.stringMatching(message)]);
});
