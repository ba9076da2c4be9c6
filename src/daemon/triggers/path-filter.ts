import { realpathSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import picomatch from 'picomatch';
import { isWithin } from '../../fs/file-facts.js';
import type { WatchConfig } from '../config/config.js';
import { Gitignore } from './gitignore.js';

/**
 * A glob with no slash matches a name at any depth. Any other is relative to the watched folder.
 */
function matcherFor(globs: readonly string[], root: string): (path: string) => boolean {
  const patterns = globs.map((glob) => {
    const bare = glob.normalize().replace(/\/$/, '');
    const rooted = isWithin(bare, root) ? bare.slice(root.length) : bare;
    return bare.includes('/') ? rooted.replace(/^\.?\//, '') || '**' : `**/${bare}`;
  });
  // The s flag lets a star match a newline in a name.
  const matches = picomatch(patterns, { dot: true, flags: 's' });
  return (path) => matches(path.normalize());
}

/** Resolves links in as much of the path as exists. */
function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}

/** Which paths under a watch matter. */
export class PathFilter {
  readonly #root: string;
  readonly #own: readonly string[];
  readonly #included: ((path: string) => boolean) | undefined;
  readonly #excluded: ((path: string) => boolean) | undefined;
  readonly #gitignore: Gitignore | undefined;

  /** @param ownPaths What the daemon writes to, which must not set it off. */
  constructor({ path, include, exclude, gitignore }: WatchConfig, ownPaths: readonly string[]) {
    const wanted = include.filter((glob) => !glob.startsWith('!'));
    const unwanted = [
      ...exclude,
      ...include.filter((glob) => glob.startsWith('!')).map((glob) => glob.slice(1)),
    ];
    const realRoot = realPath(path);
    const inside = ownPaths.map(realPath).filter((own) => isWithin(own, realRoot));
    this.#root = path;
    this.#own = inside.map((own) => join(path, relative(realRoot, own)));
    this.#included = wanted.length > 0 ? matcherFor(wanted, path) : undefined;
    this.#excluded = unwanted.length > 0 ? matcherFor(unwanted, path) : undefined;
    this.#gitignore = gitignore ? new Gitignore(path) : undefined;
  }

  /** Such a folder is not entered. */
  readonly ignores = (path: string, isDir: boolean): boolean => {
    if (this.#own.some((own) => isWithin(path, own) || path.replace(/\.\d+$/, '') === own))
      return true;
    return Boolean(this.#gitignore?.ignores(path, isDir) || this.#excluded?.(this.#relative(path)));
  };

  includes(path: string): boolean {
    return this.#included?.(this.#relative(path)) ?? true;
  }

  #relative(path: string): string {
    return path === this.#root ? basename(path) : relative(this.#root, path);
  }
}
