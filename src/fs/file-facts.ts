import { type BigIntStats, lstatSync } from 'node:fs';
import { sep } from 'node:path';
import { EAGAIN, findAddon } from '../linux/addon.js';
import { fsPath, pathBytes } from './raw-names.js';

/** What is at the path, or nothing if that cannot be known. */
export function lookAt(path: string): BigIntStats | undefined {
  try {
    return lstatSync(fsPath(path), { bigint: true, throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** Differs whenever the file has been written or replaced. Renaming it changes nothing. */
export function fingerprint({ ino, size, mtimeNs }: BigIntStats): string {
  return `${ino}:${size}:${mtimeNs}`;
}

/** Joins a name to an absolute folder, at a fraction of the cost of `path.join`. */
export function inFolder(dir: string, name: string): string {
  return dir.endsWith(sep) ? dir + name : dir + sep + name;
}

/** Whether `path` is `folder` or lies under it. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(inFolder(folder, ''));
}

/**
 * Whether some process has the file open for writing. Known only with the addon, for one's own
 * files or to root.
 */
export function isBeingWritten(path: string): boolean | undefined {
  const result = findAddon()?.tryReadLease(pathBytes(`${path}\0`));
  return result === 0 || result === EAGAIN ? result === EAGAIN : undefined;
}
