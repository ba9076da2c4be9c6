import { isRemote } from '../../linux/index.js';

/** It is only a warning, since FUSE also serves local disks, and the kernel does not tell which. */
export function warningOfRemote(stateDir: string): string | undefined {
  if (!isRemote(stateDir)) return undefined;
  return `${stateDir} is on a remote or FUSE file system, where the store, LMDB, can be damaged and lose runs. Set stateDir to a folder on a local disk`;
}
