import { existsSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { asOwnerOf } from '../../base/files/denied-access.js';
import { NO_HOME } from '../../base/files/home-folder.js';
import { xdgFolder } from '../settings/find-config.js';
import { ConfigError } from '../settings/problems.js';

/** The same for every path that leads to the config's folder, and the config need not exist. */
function canonical(configFile: string): string {
  try {
    return join(realpathSync.native(dirname(configFile)), basename(configFile));
  } catch {
    return configFile;
  }
}

function findDefaultStateDir(configFile: string): string | undefined {
  const base = xdgFolder('XDG_STATE_HOME', '.local/state');
  if (base === undefined) return undefined;
  const file = canonical(configFile);
  const hint = basename(dirname(file))
    .replace(/[^\w-]+/g, '_')
    .slice(0, 24);
  // An import would load all of Web Crypto too, on the way to every status.
  const { createHash } = process.getBuiltinModule('node:crypto');
  const hash = createHash('sha256').update(file).digest('hex').slice(0, 12);
  return join(base, `${hint}-${hash}`);
}

export function defaultStateDir(configFile: string): string {
  const folder = findDefaultStateDir(configFile);
  if (folder !== undefined) return folder;
  const message = `This is required here, since there is no home folder to keep the state in: ${NO_HOME}. Give it a folder, or set HOME`;
  throw new ConfigError([{ file: configFile, key: 'stateDir', message }]);
}

/** Each user has a default state folder of their own, and so does not see another's daemon. */
export function hintOfOtherUser(configFile: string, stateDir: string): string {
  if (stateDir !== findDefaultStateDir(configFile) || existsSync(stateDir)) return '';
  if (!asOwnerOf(configFile)) return '';
  return '. It sets no stateDir, so if another user runs it, run this command as that user, as in "sudo -u USER loopd …"';
}

/**
 * A link that a running daemon keeps to its state folder. The command follows it, and so finds the
 * daemon without parsing a config that may since have been broken or changed.
 */
export function runningLinkOf(configFile: string): string | undefined {
  const folder = findDefaultStateDir(configFile);
  return folder && `${folder}.running`;
}

export function followRunningLink(configFile: string): string | undefined {
  try {
    const link = runningLinkOf(configFile);
    return link && readlinkSync(link);
  } catch {
    return undefined;
  }
}
