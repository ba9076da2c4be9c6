// A program: reads through a store, and says whether it is sound. LMDB trusts its file and can crash
// on a damaged one, which is why this is not done inside the daemon.

import { statSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { codeOf, messageOf } from '../../base/errors.js';
import { openLmdb, TABLES } from './database.js';
import type { InspectionReport } from './inspection.js';
import { loadLmdb } from './load-lmdb.js';

function report(line: InspectionReport): void {
  writeSync(1, `${JSON.stringify(line)}\n`);
}

function readThrough(path: string, mostEntries: number): void {
  const { size } = statSync(path);
  // LMDB would take it for a new file, and fail to write to it.
  if (size === 0) throw new Error('it is empty');
  const root = openLmdb(path, true);
  const { pageSize, lastPageNumber } = root.getStats() as {
    pageSize: number;
    lastPageNumber: number;
  };
  if (size % pageSize !== 0 || lastPageNumber < 1) throw new Error('it has been cut short');

  for (const name of TABLES) {
    const table = root.openDB({ name, encoding: 'json' });
    if (!table && name === 'keys' && format === '1') continue;
    if (!table) throw new Error(`the table ${name} is missing`);
    const { entryCount } = table.getStats() as { entryCount: number };
    const limit = Math.min(mostEntries, entryCount + 1);
    for (const reverse of limit > entryCount ? [false] : [false, true]) {
      let read = 0;
      for (const { value } of table.getRange({ limit, reverse })) if (value !== undefined) read++;
      if (read !== Math.min(limit, entryCount)) throw new Error(`the table ${name} is incomplete`);
    }
  }
}

/** LMDB passes on the system's errors as positive numbers, and Node by name. */
function isSystemError(error: unknown): boolean {
  const code: unknown = codeOf(error);
  if (typeof code === 'number') return code > 0;
  return `${code}` in constants.errno || /allocation failed/i.test(messageOf(error));
}

const [path = '', mostEntries = 'Infinity', format] = process.argv.slice(2);
loadLmdb();
report({ stage: 'reading' });
try {
  readThrough(path, Number(mostEntries));
  report({ stage: 'sound' });
} catch (error) {
  report({
    stage: isSystemError(error) ? 'hindered' : 'damaged',
    why: messageOf(error).slice(0, 200),
  });
}
