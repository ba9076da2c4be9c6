import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import type * as lmdb from 'lmdb';
import { codeOf, messageOf, UnsupportedError } from '../../base/errors.js';

/** The linker names only the first version that it misses, which may be a lower one. */
const PREBUILT_NEEDS = 'glibc 2.34 and the libstdc++ of GCC 11';
const OLD_LIBRARY = /version [`']((?:GLIBC|GLIBCXX|CXXABI)_[\d.]+)' not found/;

/** @throws UnsupportedError if it cannot load on this system, or from where it is installed. */
export function loadLmdb(): typeof lmdb {
  const require = createRequire(import.meta.url);
  try {
    // The CommonJS build is one file, and loads in half the time.
    return require('lmdb');
  } catch (cause) {
    if (codeOf(cause) === 'MODULE_NOT_FOUND') throw cause;
    const folder = dirname(dirname(require.resolve('lmdb')));
    if (folder.includes('%'))
      throw new UnsupportedError(
        `lmdb, in which loopd stores its runs, does not load from a path that has a %. Install loopd elsewhere than ${dirname(folder)}`,
        { cause },
      );
    const [, lacking] = OLD_LIBRARY.exec(messageOf(cause)) ?? [];
    if (!lacking) throw cause;
    throw new UnsupportedError(
      `This system is too old for the prebuilt lmdb, in which loopd stores its runs. That needs ${PREBUILT_NEEDS}, and ${lacking} is missing here. ` +
        `Use a newer system, or compile lmdb: install python3, make and g++, and run "npm run install" in ${folder}`,
      { cause },
    );
  }
}
