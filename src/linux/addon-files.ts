// Where the addon for this machine is, and what to tell a user who has none.
// scripts/addon writes the files that are named here.

import { closeSync, existsSync, openSync, readSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A hash of the C in native/. */
declare const LOOPD_ADDON_SOURCES: string;

const KEPT_FOLDER = '.loopd-addon';

export type Libc = 'glibc' | 'musl';

/**
 * Node's file names its dynamic loader near its start, which is much quicker to read than
 * `process.report`. Trying each addon in turn will not do, since musl may load one meant for glibc.
 */
export function libcOfNode(): Libc {
  const start = Buffer.alloc(4096);
  let fd: number | undefined;
  try {
    fd = openSync(process.execPath, 'r');
    readSync(fd, start);
  } catch {
    // This Node has been removed, or may only be executed. Most are linked with glibc.
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  return start.includes('/ld-musl-') ? 'musl' : 'glibc';
}

/** The folder of loopd's package, or nothing if this code has been copied into a bundle. */
export function findPackage(): string | undefined {
  // A CommonJS bundle has no import.meta.
  if (!import.meta.url?.startsWith('file:')) return undefined;
  const folder = dirname(fileURLToPath(import.meta.url));
  return existsSync(join(folder, 'loopd-worker.js')) ? dirname(folder) : undefined;
}

/**
 * The addons that exist for this machine: the package's own, and then one that was built by hand
 * from the same C, which is kept beside the package so that it outlives an upgrade.
 */
export function findAddonFiles(root: string, libc: Libc): string[] {
  const name = `addon-${process.arch}${libc === 'musl' ? '-musl' : ''}.node`;
  return [
    join(root, 'dist', name),
    join(root, '..', KEPT_FOLDER, LOOPD_ADDON_SOURCES, name),
  ].filter((file) => existsSync(file));
}

export function wasBuiltByHand(root: string): boolean {
  return existsSync(join(root, '..', KEPT_FOLDER));
}

/** How to build the addon, for the way in which this package was installed. */
export function adviseBuilding(root: string): string {
  if (!existsSync(join(root, 'scripts/build-addon.js')))
    return 'Install loopd from the tarball of a release';
  const run = (command: string) => `Install a C compiler and run "${command}"`;
  const owner = dirname(dirname(root));
  if (root === join(owner, 'node_modules/loopd')) {
    if (existsSync(join(owner, 'package.json')))
      return `${run('npm explore loopd -- npm run build:addon')} in ${owner}`;
    // With another prefix than Node's, as Debian's npm has, the user's npm may look elsewhere.
    if (basename(owner) === 'lib' && dirname(owner) === dirname(dirname(process.execPath)))
      return run('npm explore --global loopd -- npm run build:addon');
    if (basename(owner) === 'lib')
      return run(
        `npm explore --global loopd --prefix ${quote(dirname(owner))} -- npm run build:addon`,
      );
  }
  return `${run('npm run build:addon')} in ${root}`;
}

function quote(word: string): string {
  return /^[\w./@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
