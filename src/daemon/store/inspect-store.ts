// A program: reads through a store, and exits with an error if it is not sound. LMDB trusts its
// file and can crash on a damaged one, which is why this is not done inside the daemon.

import { statSync } from 'node:fs';
import { openLmdb, TABLES } from './database.js';

const [path = '', mostEntries = 'Infinity'] = process.argv.slice(2);
const root = openLmdb(path, true);
const { pageSize, lastPageNumber } = root.getStats() as {
  pageSize: number;
  lastPageNumber: number;
};
const { size } = statSync(path);
if (size % pageSize !== 0 || lastPageNumber < 1) throw new Error('it has been cut short');

for (const name of TABLES) {
  const table = root.openDB({ name, encoding: 'json' });
  const { entryCount } = table.getStats() as { entryCount: number };
  const limit = Math.min(Number(mostEntries), entryCount + 1);
  for (const reverse of limit > entryCount ? [false] : [false, true]) {
    let read = 0;
    for (const { value } of table.getRange({ limit, reverse })) if (value !== undefined) read++;
    if (read !== Math.min(limit, entryCount)) throw new Error(`the table ${name} is incomplete`);
  }
}
