// LMDB leaves its file open across exec. A command, which may run as another user, must not get it.

import type { StdioOptions } from 'node:child_process';
import { closeSync, existsSync, fstatSync, openSync, readdirSync, statSync } from 'node:fs';
import { devNull } from 'node:os';
import { checkResult, findAddon } from '../../linux/index.js';

/** Node cannot mark these close-on-exec, so whoever starts a command must cover them. */
const exposedDescriptors = new Set<number>();

export type Stdio = Exclude<StdioOptions, string>;

/** Calls `start` with a `stdio` for Node's spawn that puts /dev/null over each exposed descriptor. */
export function withCoveredDescriptors<T>(stdio: Stdio, start: (covered: Stdio) => T): T {
  if (exposedDescriptors.size === 0) return start(stdio);
  const nothing = openSync(devNull, 'r');
  try {
    const covered = [...stdio];
    for (const fd of exposedDescriptors) covered[fd] ??= nothing;
    return start(Array.from(covered));
  } finally {
    closeSync(nothing);
  }
}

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
