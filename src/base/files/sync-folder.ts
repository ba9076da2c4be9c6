// Flushing a file does not flush its name. That is in its folder, which needs a flush of its own.

import { closeSync, fsyncSync, openSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, LoopdError, messageOf } from '../errors.js';

/** The file system cannot flush a folder, or we may not open this one. Nothing better can be done. */
const NOT_POSSIBLE = ['EINVAL', 'ENOTSUP', 'ENOSYS', 'EBADF', 'EROFS', 'EACCES', 'EPERM'];

/** Makes what has been made, renamed or removed in a folder survive a power cut. */
export function syncFolder(folder: string): void {
  let fd: number | undefined;
  try {
    fd = openSync(folder, 'r');
    fsyncSync(fd);
  } catch (cause) {
    if (NOT_POSSIBLE.includes(`${codeOf(cause)}`)) return;
    throw new LoopdError('STORE_FAILED', `Cannot flush ${folder} (${messageOf(cause)})`, { cause });
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/**
 * Makes a folder itself survive a power cut. Any folder above it may be new, whether this process
 * made it, or one that was cut off, or systemd.
 */
export function syncFoldersAbove(folder: string): void {
  for (let path = realpathSync(folder); path !== dirname(path); path = dirname(path))
    syncFolder(dirname(path));
}
