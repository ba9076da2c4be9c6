// LMDB leaves its file open across exec. A command, which may run as another user, must not get it.

import { existsSync, fstatSync, readdirSync, statSync } from 'node:fs';
import { checkResult, findAddon } from '../linux/addon.js';

/** Node cannot mark these close-on-exec, so whoever starts a command must cover them. */
export const exposedDescriptors = new Set<number>();

/** Keeps the open descriptors of a file from commands. Call the result once they are closed. */
export function keepFromCommands(path: string): () => void {
  const addon = findAddon();
  const descriptors = descriptorsOf(path);
  for (const fd of descriptors) {
    if (addon) checkResult(addon.closeOnExec(fd), 'fcntl');
    else exposedDescriptors.add(fd);
  }
  return () => {
    for (const fd of descriptors) exposedDescriptors.delete(fd);
  };
}

function descriptorsOf(path: string): number[] {
  const file = statSync(path, { bigint: true });
  const isOnFile = (fd: number) => {
    try {
      const { dev, ino } = fstatSync(fd, { bigint: true });
      return dev === file.dev && ino === file.ino;
    } catch {
      return false; // The listing's own.
    }
  };
  return readdirSync(existsSync('/proc/self/fd') ? '/proc/self/fd' : '/dev/fd')
    .map(Number)
    .filter(isOnFile);
}
