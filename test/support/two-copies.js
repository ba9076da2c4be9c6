import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from './processes.js';
import { releasedPackage } from './released.js';
import { tempFolder } from './scoped.js';

/**
 * Runs the program `main`, which finds the fixture in `../worker`. The side that `released` names,
 * 'main' or 'worker', imports the release at `commit` or the first, and the other imports this build.
 */
export function runWithTwoCopies(released, main, fixture, commit) {
  const folder = tempFolder({
    'package.json': '{ "type": "module" }',
    'main/main.js': main,
    'main/node_modules/.keep': '',
    [`worker/${fixture}`]: readFileSync(join(root, 'test/fixtures', fixture)),
    'worker/node_modules/.keep': '',
  });
  for (const side of ['main', 'worker']) {
    const copy = side === released ? releasedPackage(commit) : root;
    symlinkSync(copy, join(folder, side, 'node_modules/loopd'));
  }
  return run(process.execPath, ['main/main.js'], { cwd: folder });
}
