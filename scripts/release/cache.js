import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'loopd-development');

/** Returns a folder that is kept between runs. `make` creates it, unless a past run finished that. */
export function cachedFolder(name, make) {
  const folder = join(CACHE, name);
  // A mark, and not a rename at the end, since a conda environment cannot be moved.
  const mark = join(folder, '.complete');
  if (!existsSync(mark)) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(CACHE, { recursive: true });
    make(folder);
    writeFileSync(mark, '');
  }
  return folder;
}
