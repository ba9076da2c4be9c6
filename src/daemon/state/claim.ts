import { rmSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { makeFolders } from '../../base/files/folders.js';
import { isListening } from '../../base/files/unix-socket.js';
import { alreadyRunning, lockStateFolder } from '../../engine/store/state-lock.js';
import { statePaths } from '../../engine/store/state-paths.js';
import { checkStateFolder } from '../../engine/store/stored-format.js';
import { followRunningLink, runningLinkOf } from './state-folder.js';

/**
 * Takes the state folder for one daemon, and returns the function that gives it up. The checks come
 * before the lock, so that a folder that is refused is not so much as touched.
 */
export async function claimStateFolder(stateDir: string, configFile: string): Promise<() => void> {
  const refuseIfRunning = async () => {
    for (const folder of new Set([followRunningLink(configFile) ?? stateDir, stateDir])) {
      const isTaken = await isListening(statePaths(folder).socket).catch(() => false);
      if (isTaken) throw alreadyRunning(folder);
    }
  };
  await refuseIfRunning();
  await checkStateFolder(stateDir).catch(async (error) => {
    await refuseIfRunning(); // Reading a store that another daemon has just opened can go wrong.
    throw error;
  });
  const unlock = await lockStateFolder(stateDir);
  const runningLink = runningLinkOf(configFile);
  if (runningLink === undefined) return unlock;
  try {
    makeFolders(dirname(runningLink), 0o700);
    rmSync(runningLink, { force: true });
    symlinkSync(stateDir, runningLink);
  } catch {
    return unlock; // With no home to write to, the command reads the config instead.
  }
  return () => {
    rmSync(runningLink, { force: true });
    unlock();
  };
}
