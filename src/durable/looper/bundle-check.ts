import { UnsupportedError } from '../../base/errors.js';
import { workerEntry } from '../../looper/threads/import-module.js';

/** In webpack's CommonJS, `import.meta.url` still names the installed file, so only this tells. */
declare const __webpack_require__: unknown;

/**
 * Throws in a bundle that contains loopd. Beside an installed lmdb such a bundle would seem to work,
 * until the first start after a crash needed the program that checks the store.
 */
export function checkNotBundled(what: string): void {
  if (workerEntry() && typeof __webpack_require__ !== 'function') return;
  throw new UnsupportedError(
    `${what} needs files of loopd's that a bundle does not contain. ` +
      'Mark loopd as external, and install it beside the bundle',
  );
}
