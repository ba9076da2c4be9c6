import type { Socket } from 'node:net';
import { InvalidArgumentError, LoopdError } from '../../base/errors.js';
import { reach } from '../../control/socket/connection.js';
import { findConfig, resolvePath } from '../settings/find-config.js';
import { followRunningLink, hintOfOtherUser } from '../state/state-folder.js';
import { loadPeek } from './late-code.js';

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
  const linked = marked && (await reach(marked));
  if (linked) return linked;
  if (!('config' in where))
    throw new LoopdError('NOT_RUNNING', `Nothing is running on ${where.stateDir}`);
  const { stateDir } = (await loadPeek()).peekPaths(where.config);
  const socket = await reach(stateDir);
  if (socket) return socket;
  const hint = hintOfOtherUser(where.config, stateDir);
  throw new LoopdError('NOT_RUNNING', `No daemon is running for ${where.config}${hint}`);
}
