import type { Backend } from './backend.js';
import { readFleet } from './config-reading.js';
import type { FleetOptions } from './fleet-options.js';
import type { FolderOptions } from './folder-backend.js';

/** It loads only what it needs, since a sender has no store. One of the two places must be given. */
export async function openBackend(
  stateDir: string | undefined,
  running: Pick<FolderOptions, 'threads' | 'classes'>,
  fleet: FleetOptions | undefined,
): Promise<Backend> {
  const redis = fleet && (await readFleet(fleet));
  if (redis && stateDir === undefined) {
    const { SenderBackend } = await import('./sender-backend.js');
    return SenderBackend.open(redis);
  }
  const { FolderBackend } = await import('./folder-backend.js');
  return FolderBackend.open({ stateDir: stateDir as string, ...running, redis });
}
