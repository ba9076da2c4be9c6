import { readdirSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type Picomatch from 'picomatch';
import { codeOf } from '../../base/errors.js';
import { resolvePath } from '../settings/find-config.js';

/** What editors, package managers and `patch` leave beside a file. */
const LEFTOVER =
  /^\.|^#.*#$|~$|\.(rpm(save|new|orig)|(dpkg|ucf)-\w+|pac(new|save)|apk-new|bak|old|orig|rej|save|sw[op]|tmp)$/;

/** The files that one entry of `include` stands for, in the order of their names. */
export function findIncluded(
  pattern: string,
  folder: string,
  warn: (message: string) => void,
): string[] {
  const picomatch: typeof Picomatch = createRequire(import.meta.url)('picomatch');
  const { base, glob } = picomatch.scan(pattern, { unescape: true, nonegate: true });
  const literal = resolvePath(folder, pattern);
  const found = statOf(literal);
  if (found?.isDirectory())
    throw new Error(`${literal} is a folder. For its files, write ${join(pattern, '*.yaml')}`);
  if (found) return [literal];
  if (pattern.startsWith('!'))
    throw new Error('A glob cannot leave files out with "!". Name the files to take');
  if (!glob) throw new Error(`There is no file ${literal}. The path is relative to this config`);

  const top = resolvePath(folder, base);
  if (!statOf(top)?.isDirectory()) {
    warn(`There is no folder ${top}, so this includes nothing`);
    return [];
  }
  const depth = glob.includes('**') ? Infinity : glob.split('/').length;
  const matches = picomatch(glob);
  return filesUnder(top, depth, [])
    .filter((path) => matches(path))
    .map((path) => join(top, path));
}

/** Relative to the folder. A link that leads nowhere counts as a file, so that it is reported. */
function filesUnder(folder: string, depth: number, above: readonly string[]): string[] {
  const real = realpathSync(folder);
  if (depth === 0 || above.includes(real)) return [];
  const names = readdirSync(folder).filter((name) => !LEFTOVER.test(name));
  return names.sort().flatMap((name) => {
    const path = join(folder, name);
    const stats = statOf(path);
    if (!stats || stats.isFile()) return [name];
    if (!stats.isDirectory()) return [];
    return filesUnder(path, depth - 1, [...above, real]).map((inner) => `${name}/${inner}`);
  });
}

function statOf(path: string) {
  try {
    return statSync(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ELOOP'].includes(String(codeOf(error)))) return undefined;
    throw error;
  }
}
