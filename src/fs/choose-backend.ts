import { statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import { findAddon, requireAddon } from '../linux/addon.js';
import type { BackendName, WatchBackend } from './backends/backend.js';

/**
 * Linux's numbers for file systems that other machines or programs change without the kernel
 * knowing.
 */
const REMOTE = new Set(
  Object.values({
    nfs: 0x6969,
    smb: 0x517b,
    smb2: 0xfe534d42,
    cifs: 0xff534d42,
    fuse: 0x65735546,
    ceph: 0x00c36400,
    v9fs: 0x01021997,
    afs: 0x5346414f,
    vboxsf: 0x786f4256,
  }),
);

function isRemote(path: string): boolean {
  try {
    return REMOTE.has(statfsSync(path).type >>> 0);
  } catch {
    return dirname(path) !== path && isRemote(dirname(path));
  }
}

export function backendFor(path: string, wanted: BackendName | 'auto'): BackendName {
  if (wanted !== 'auto') return wanted;
  if (isRemote(path)) return 'polling';
  return findAddon() ? 'inotify' : 'chokidar';
}

/** chokidar is loaded only if it is used. */
export async function loadBackend(name: BackendName): Promise<WatchBackend> {
  if (name !== 'inotify')
    return new (await import('./backends/chokidar-backend.js')).ChokidarBackend(name);
  requireAddon('The inotify backend');
  return (await import('./backends/inotify-backend.js')).inotifyBackend;
}
