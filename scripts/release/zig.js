// Zig's C compiler brings the headers and the symbols of glibc and musl for every processor.
import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { cachedFolder } from './cache.js';

const VERSION = '0.15';

/** Returns the program that `ZIG` names, or else conda-forge's, which it installs once. */
export function findZig() {
  if (process.env.ZIG) return process.env.ZIG;
  const environment = cachedFolder(`zig-${VERSION}`, (folder) => {
    if (spawnSync('micromamba', ['--version']).error)
      throw new Error(`A release needs Zig ${VERSION}. Set ZIG to its path, or install micromamba`);
    const from = ['--override-channels', '-c', 'conda-forge'];
    execFileSync('micromamba', ['create', '-qy', '-p', folder, ...from, `zig=${VERSION}`], {
      stdio: 'inherit',
    });
  });
  return join(environment, 'bin/zig');
}
