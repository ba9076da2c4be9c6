import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Database } from '../../../build/engine/store/database.js';
import { loadLmdb } from '../../../build/engine/store/load-lmdb.js';
import { closing, tempFolder } from '../../support/scoped.js';

const open = () => closing(new Database(join(tempFolder(), 'runs.mdb')));

test.each([
  ['a bug', new TypeError('guard bug')],
  ['a fault of another file', Object.assign(new Error('no such file'), { code: 'ENOENT' })],
])('%s in a write is passed on as it is, and the write is undone', async (_what, error) => {
  const database = open();
  const marks = database.table('marks');
  const writing = database.write((tx) => {
    tx.put(marks, 'key', 1);
    throw error;
  });
  await expect(writing).rejects.toBe(error);
  expect(marks.get('key')).toBeUndefined();
});

test("a fault of LMDB's in the middle of a write names the store", async () => {
  // A folder that cannot be a store is a simple way to get one of LMDB's own errors.
  const writing = open().write(() => loadLmdb().open({ path: tempFolder(), noSubdir: true }));
  await expect(writing).rejects.toMatchObject({
    code: 'STORE_FAILED',
    message: expect.stringMatching(/^Cannot write to .*runs.mdb/),
  });
});
