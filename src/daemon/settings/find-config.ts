import { accessSync, constants, existsSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { codeOf, LoopdError } from '../../base/errors.js';
import { explainDenial } from '../../base/files/denied-access.js';
import { findHome, homeFor } from '../../base/files/home-folder.js';

const NAMES = ['loopd.yaml', 'loopd.yml', 'loopd.json'];

/** An XDG base folder. The standard says to ignore a value that is not absolute. */
export function xdgFolder(variable: string, fallback: string): string | undefined {
  const value = process.env[variable];
  if (value && isAbsolute(value)) return join(value, 'loopd');
  const home = findHome();
  return home === undefined ? undefined : join(home, fallback, 'loopd');
}

export function resolvePath(base: string, path: string): string {
  return resolve(
    base,
    path.replace(/^~(?=\/|$)/, () => homeFor(path)),
  );
}

function isClosed(folder: string): boolean {
  try {
    accessSync(folder, constants.X_OK);
    return false;
  } catch (error) {
    return codeOf(error) === 'EACCES' && existsSync(folder);
  }
}

/** The absolute path of the config to use. One that is named need not exist. */
export function findConfig(named = process.env.LOOPD_CONFIG): string {
  if (named) return resolvePath('.', named);
  const folders = [resolve(), xdgFolder('XDG_CONFIG_HOME', '.config'), '/etc/loopd'].flatMap(
    (folder) => folder ?? [],
  );
  const found = folders
    .flatMap((folder) => NAMES.map((name) => join(folder, name)))
    .find(existsSync);
  if (found) return found;
  const closed = folders.find(isClosed);
  const hint = closed ? `. ${explainDenial(closed)}` : '';
  throw new LoopdError(
    'BAD_CONFIG',
    `There is no loopd.yaml in ${folders.join(', ')}. Write one with "loopd init", or name one with --config${hint}`,
  );
}
