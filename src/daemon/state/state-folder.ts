import { readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { xdgFolder } from '../settings/find-config.js';

/** The same for every path that leads to the config's folder, and the config need not exist. */
function canonical(configFile: string): string {
  try {
    return join(realpathSync.native(dirname(configFile)), basename(configFile));
  } catch {
    return configFile;
  }
}

export function defaultStateDir(configFile: string): string {
  const file = canonical(configFile);
  const hint = basename(dirname(file))
    .replace(/[^\w-]+/g, '_')
    .slice(0, 24);
  // An import would load all of Web Crypto too, on the way to every status.
  const { createHash } = process.getBuiltinModule('node:crypto');
  const hash = createHash('sha256').update(file).digest('hex').slice(0, 12);
  return join(xdgFolder('XDG_STATE_HOME', '.local/state'), `${hint}-${hash}`);
}

/**
 * A link that a running daemon keeps to its state folder. The command follows it, and so finds the
 * daemon without parsing a config that may since have been broken or changed.
 */
export function runningLinkOf(configFile: string): string {
  return `${defaultStateDir(configFile)}.running`;
}

export function followRunningLink(configFile: string): string | undefined {
  try {
    return readlinkSync(runningLinkOf(configFile));
  } catch {
    return undefined;
  }
}
