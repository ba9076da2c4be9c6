// What a config needs from the service that runs it.

import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { actionKindOf } from '../../daemon/actions/action-kinds.js';
import type { Config } from '../../daemon/config/config.js';
import { isEnabled } from '../../daemon/jobs/job-config.js';
import { DEFAULT_GRACE_MS } from '../../daemon/os/process-group.js';
import { triggerKindOf } from '../../daemon/triggers/trigger-kinds.js';
import { isPem } from '../../engine/redis/redis-config.js';
import { UNWRITABLE } from './unit-syntax.js';

/** The longest that a stop waits for jobs, in milliseconds. */
export function longestStop({ shutdownTimeout, jobs, handlers }: Config): number {
  const graces = jobs.map(({ action }) => actionKindOf(action).killTimeout?.(action) ?? 0);
  // Only its class knows that of a durable handler, and none of the user's code is run here.
  if (handlers.length > 0) graces.push(DEFAULT_GRACE_MS);
  return shutdownTimeout + Math.max(0, ...graces);
}

export function pathsOf(config: Config): string[] {
  return [
    config.file,
    ...config.included,
    ...config.envFiles,
    config.stateDir,
    config.log.file,
    ...Object.values(config.queue?.address.tls ?? {}).filter((value) => !isPem(value)),
    ...config.handlers.map(({ module }) => module),
    ...config.jobs
      .filter(isEnabled)
      .flatMap(({ triggers, action }) => [
        ...triggers.flatMap((trigger) => triggerKindOf(trigger).paths?.(trigger) ?? []),
        ...(actionKindOf(action).paths?.(action) ?? []),
      ]),
  ];
}

/** The fewest paths that stand for the mounts of all these. systemd adds the folders above each. */
export function pathsForMounts(paths: readonly string[]): string[] {
  // systemd follows no links.
  const both = paths.flatMap((path) => [path, realPartOf(path)]);
  const all = [...new Set(both.map(writablePartOf))];
  return all
    .filter((path) => path !== '/' && !all.some((other) => other.startsWith(`${path}/`)))
    .sort();
}

/** Where the part of it that exists really is. */
function realPartOf(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return path === '/' ? path : realPartOf(dirname(path));
  }
}

function writablePartOf(path: string): string {
  return UNWRITABLE.test(path) ? writablePartOf(dirname(path)) : path;
}
