// Earlier releases, for tests of what must keep working beside them.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { available } from './platform.js';
import { root } from './processes.js';

const RELEASE = '23def96';
/** Of the protocol between threads. */
export const LAST_OF_REVISION_2 = 'ddfe075';
export const LAST_OF_REVISION_3 = '9d50a78';

/** A copy without git's history cannot build it. */
export const hasRelease = available("git's history", 'git', '-C', root, 'cat-file', '-e', RELEASE);

/** Builds a release, unless an earlier test has, and returns the folder of that package. */
export function releasedPackage(commit = RELEASE) {
  const cache = join(root, 'node_modules/.cache');
  const folder = join(cache, `loopd-${commit}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const cwd = mkdtempSync(`${folder}-`);
  const input = execFileSync('git', ['archive', commit], { cwd: root, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['x'], { cwd, input });
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd });
  try {
    renameSync(cwd, folder);
  } catch {
    rmSync(cwd, { recursive: true }); // Another test has built it meanwhile.
  }
  return folder;
}
