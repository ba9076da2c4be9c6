import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeScratchFolder } from '../../base/files/scratch-folder.js';

/** More than LMDB's table of readers needs. */
const LOCK_FILE_BYTES = 2 ** 14;

/**
 * Gives `read` a path to the store that has a lock file of its own, in one of `places`. A reader that
 * uses it leaves no trace and holds nobody up. In return, a writer does not know of it.
 */
export async function withPrivateView<T>(
  store: string,
  places: readonly string[],
  read: (path: string) => Promise<T>,
): Promise<T> {
  const scratch = makeScratchFolder((folder) => {
    symlinkSync(store, join(folder, 'runs.mdb'));
    // LMDB would map a sparse file, and on a full disk die of SIGBUS, as it does of damage.
    writeFileSync(join(folder, 'runs.mdb-lock'), Buffer.alloc(LOCK_FILE_BYTES));
  }, places);
  try {
    return await read(join(scratch, 'runs.mdb'));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
