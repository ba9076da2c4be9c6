// One daemon per state folder, with no pid file to go stale.
//
// The lock is a folder that holds one listening socket with a random name. A daemon takes it by
// renaming a folder of its own onto it, which succeeds only while the lock is empty or absent. The
// kernel ends the listening when the owner dies; anyone may then remove that socket, and its unique
// name means that a slow contender cannot remove a newer owner's.

import { randomBytes } from 'node:crypto';
import { chmodSync, mkdtempSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { codeOf, LoopdError } from '../../base/errors.js';
import { makeFolders } from '../../base/files/folders.js';
import { isListening, listenAt } from '../../base/files/unix-socket.js';
import { statePaths } from './state-paths.js';

export function alreadyRunning(stateDir: string): LoopdError {
  return new LoopdError('ALREADY_RUNNING', `A daemon is already running on ${stateDir}`);
}

/** Makes the folder private, takes its lock, and returns the function that releases it. */
export async function lockStateFolder(stateDir: string): Promise<() => void> {
  makePrivate(stateDir);
  const { lock } = statePaths(stateDir);
  const name = randomBytes(8).toString('hex');
  const claim = mkdtempSync(`${lock}-`);
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await listenAt(server, join(claim, name));
    server.on('error', () => {}); // Out of descriptors: it still listens, which is all that counts.
    while (!tryRename(claim, lock)) {
      for (const other of readdirSync(lock)) {
        if (await isListening(join(lock, other))) throw alreadyRunning(stateDir);
        rmSync(join(lock, other), { force: true });
      }
    }
  } catch (error) {
    server.close();
    rmSync(claim, { recursive: true, force: true });
    throw error;
  }
  return () => {
    rmSync(join(lock, name), { force: true });
    server.close();
  };
}

function makePrivate(stateDir: string): void {
  try {
    makeFolders(stateDir, 0o700);
  } catch (cause) {
    if (codeOf(cause) === 'EACCES') {
      const message = `This user may not make the state folder ${stateDir}. Make it and give it to this user, or set stateDir to another`;
      throw new LoopdError('EACCES', message, { cause });
    }
    if (codeOf(cause) !== 'EEXIST') throw cause;
    const { path } = cause as NodeJS.ErrnoException;
    throw new LoopdError('BAD_STATE', `${path} is not a folder, so stateDir cannot be ${stateDir}`);
  }
  const { uid, mode } = statSync(stateDir);
  const isSharedOnPurpose = (mode & 0o1000) !== 0;
  if (uid !== process.geteuid?.() || isSharedOnPurpose) {
    throw new LoopdError(
      'BAD_STATE',
      `${stateDir} is shared with, or belongs to, another user. Run loopd as its owner, or set stateDir to a folder of its own`,
    );
  }
  if (mode & 0o077) chmodSync(stateDir, 0o700);
}

function tryRename(from: string, to: string): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOTEMPTY' || codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}
