import { loadOnce } from '../base/installation.js';
import { findAddon, requireAddon } from '../linux/addon.js';
import { isRemote } from '../linux/remote-file-systems.js';
import type { BackendName, WatchBackend } from './backends/backend.js';

const loadChokidar = loadOnce(() => import('./backends/chokidar-backend.js'));
const loadInotify = loadOnce(() => import('./backends/inotify-backend.js'));

export function backendFor(path: string, wanted: BackendName | 'auto'): BackendName {
  if (wanted !== 'auto') return wanted;
  if (isRemote(path)) return 'polling';
  return findAddon() ? 'inotify' : 'chokidar';
}

/** chokidar is loaded only if it is used. */
export async function loadBackend(name: BackendName): Promise<WatchBackend> {
  if (name !== 'inotify') return new (await loadChokidar()).ChokidarBackend(name);
  requireAddon('The inotify backend');
  return (await loadInotify()).inotifyBackend;
}
