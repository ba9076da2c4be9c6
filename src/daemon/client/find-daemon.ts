import type { Socket } from 'node:net';
import { InvalidArgumentError, LoopdError } from '../../base/errors.js';
import { reach } from '../../control/socket/connection.js';
import { findConfig, resolvePath } from '../settings/find-config.js';
import { followRunningLink } from '../state/state-folder.js';

/** Absolute paths. */
export type Whereabouts = { readonly config: string } | { readonly stateDir: string };

export function whereaboutsOf(given: {
  config?: string | undefined;
  stateDir?: string | undefined;
}): Whereabouts {
  const { config, stateDir } = given;
  if (stateDir === undefined) return { config: findConfig(config) };
  if (config !== undefined)
    throw new InvalidArgumentError('Give a config or a state folder, not both');
  if (!stateDir) throw new InvalidArgumentError('The state folder cannot be empty');
  return { stateDir: resolvePath('.', stateDir) };
}

export async function connectToDaemon(where: Whereabouts): Promise<Socket> {
  const marked = 'config' in where ? followRunningLink(where.config) : where.stateDir;
  const socket =
    (marked && (await reach(marked))) ||
    ('config' in where &&
      (await reach((await import('../config/peek.js')).peekPaths(where.config).stateDir)));
  if (socket) return socket;
  const what =
    'config' in where
      ? `No daemon is running for ${where.config}`
      : `Nothing is running on ${where.stateDir}`;
  throw new LoopdError('NOT_RUNNING', what);
}
