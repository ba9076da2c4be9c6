import { join } from 'node:path';
import { ABORT } from 'lmdb';
import { expect, onTestFinished, test } from 'vitest';
import { Database } from '../../../build/engine/store/database.js';
import { tempFolder } from '../../support/scoped.js';

/** Its first commits fail with MDB_BAD_TXN. */
function openFailing(times) {
  let left = times;
  const cause = Object.assign(new Error('MDB_BAD_TXN'), { code: -30782 });
  const newCommitter = (root) => ({
    commit(makeWrites, end) {
      const fails = left-- > 0;
      root.transactionSync(() => {
        makeWrites();
        return fails ? ABORT : undefined;
      });
      end(fails ? { cause, isFromWrites: false } : undefined);
    },
  });
  const database = new Database(join(tempFolder(), 'runs.mdb'), { newCommitter });
  onTestFinished(() => database.close());
  const table = database.table('marks');
  return {
    table,
    count: () => database.write((tx) => tx.put(table, 'n', (table.get('n') ?? 0) + 1)),
  };
}

test('a commit that LMDB fails of its own accord is made again', async () => {
  const { table, count } = openFailing(1);
  await count();
  expect(table.get('n')).toBe(1);
});

test('one that it goes on failing is refused', async () => {
  await expect(openFailing(Infinity).count()).rejects.toMatchObject({ code: 'STORE_FAILED' });
});
