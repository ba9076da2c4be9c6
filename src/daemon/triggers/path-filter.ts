import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import picomatch from 'picomatch';
import { isWithin } from '../../fs/file-facts.js';
import type { WatchConfig } from '../config/config.js';

const MOST_CACHED_FOLDERS = 20_000;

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

/**
 * The rules of every .gitignore from the top of the repository down, the nearest having the last
 * word.
 */
class Gitignore {
  readonly #top: string;
  readonly #rules = new Map<string, Ignore | undefined>();

  constructor(root: string) {
    let top = root;
    while (!existsSync(join(top, '.git')) && dirname(top) !== top) top = dirname(top);
    this.#top = existsSync(join(top, '.git')) ? top : root;
  }

  ignores(path: string, isDir: boolean): boolean {
    if (basename(path) === '.git') return true;
    // We are asked about it when it changes.
    if (basename(path) === '.gitignore') this.#rules.delete(dirname(path));
    for (let folder = dirname(path); isWithin(folder, this.#top); folder = dirname(folder)) {
      const verdict = this.#rulesIn(folder)?.test(relative(folder, path) + (isDir ? '/' : ''));
      if (verdict?.ignored || verdict?.unignored) return verdict.ignored;
      if (folder === this.#top) break;
    }
    return false;
  }

  #rulesIn(folder: string): Ignore | undefined {
    if (this.#rules.has(folder)) return this.#rules.get(folder);
    if (this.#rules.size >= MOST_CACHED_FOLDERS) this.#rules.clear();
    let rules: Ignore | undefined;
    try {
      rules = ignore({ ignorecase: false, allowRelativePaths: true }).add(
        readFileSync(join(folder, '.gitignore'), 'utf8'),
      );
    } catch {
      // Most folders have none.
    }
    this.#rules.set(folder, rules);
    return rules;
  }
}
