import { realpathSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import picomatch from 'picomatch';
import { inFolder, isWithin } from '../../../base/files/file-facts.js';
import { isCompanion } from './awaited-names.js';
import { Gitignore } from './gitignore.js';
import { withoutStagingMarks } from './staging-names.js';
import { withoutToolFileMarks } from './tool-file-names.js';
import { mayBeInternal, withoutVolumeMarks } from './volume-layout.js';
import type { WatchConfig } from './watch-config.js';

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
  readonly #recursive: boolean;
  readonly #ownPaths: readonly string[];
  #own: readonly string[] = [];
  readonly #included: readonly ((path: string) => boolean)[];
  readonly #excluded: ((path: string) => boolean) | undefined;
  readonly #gitignore: Gitignore | undefined;
  /** A companion is seen whatever else the watch says of its name. */
  readonly #waitFor: WatchConfig['waitFor'];

  /** @param ownPaths What the daemon writes to, which must not set it off. */
  constructor(config: WatchConfig, ownPaths: readonly string[]) {
    const { path, include, exclude, gitignore, recursive } = config;
    const wanted = include.filter((glob) => !glob.startsWith('!'));
    const unwanted = [
      ...exclude,
      ...include.filter((glob) => glob.startsWith('!')).map((glob) => glob.slice(1)),
    ];
    this.#root = path;
    this.#waitFor = config.waitFor;
    this.#recursive = recursive;
    this.#ownPaths = ownPaths;
    this.#included = wanted.map((glob) => matcherFor([glob], path));
    this.#excluded = unwanted.length > 0 ? matcherFor(unwanted, path) : undefined;
    this.#gitignore = gitignore ? new Gitignore(path) : undefined;
    this.refresh();
  }

  /** Call it when the watched path may have come to lead elsewhere. */
  refresh(): void {
    const realRoot = realPath(this.#root);
    const inside = this.#ownPaths.map(realPath).filter((own) => isWithin(own, realRoot));
    this.#own = inside.map((own) => join(this.#root, relative(realRoot, own)));
    this.#gitignore?.forget();
  }

  /** Such a folder is not entered. */
  readonly ignores = (path: string, isDir: boolean): boolean => {
    if (this.#own.some((own) => isWithin(path, own) || path.replace(/\.\d+$/, '') === own))
      return true;
    if (!isDir && isCompanion(path, this.#waitFor)) return false;
    return Boolean(this.#gitignore?.ignores(path, isDir) || this.#excluded?.(this.#relative(path)));
  };

  includes(path: string): boolean {
    if (this.#included.length === 0 || isCompanion(path, this.#waitFor)) return true;
    const inner = this.#relative(path);
    return this.#included.some((matches) => matches(inner));
  }

  /** For any path at all: whether the watch would report it. */
  covers(path: string, isDir = false): boolean {
    const root = this.#root;
    if (path === root) return this.includes(path);
    if (!(this.#recursive ? isWithin(path, root) : dirname(path) === root)) return false;
    for (let folder = dirname(path); folder !== root; folder = dirname(folder))
      if (this.ignores(folder, true)) return false;
    return !this.ignores(path, isDir) && this.includes(path);
  }

  /** Whether a transfer tool keeps an unfinished file there, or the file is treated as such. */
  isStaging(path: string): boolean {
    return this.isToolFile(path) || this.#isMarked(path, withoutStagingMarks);
  }

  /** Whether some tool keeps the file beside a user's files, for its own purposes. */
  isToolFile(path: string): boolean {
    return this.#isMarked(path, withoutToolFileMarks);
  }

  /** Whether it is a part of a Kubernetes volume that programs are not meant to read. */
  isVolumeInternal(path: string): boolean {
    return mayBeInternal(path) && this.#isMarked(path, withoutVolumeMarks);
  }

  /** A glob of `include` overrules a mark if it matches because of it, and not in spite of it. */
  #isMarked(path: string, withoutMarks: (relative: string, root: string) => string): boolean {
    if (path === this.#root) return false;
    const inner = this.#relative(path);
    const plain = withoutMarks(inner, this.#root);
    return plain !== inner && !this.#included.some((matches) => matches(inner) && !matches(plain));
  }

  #relative(path: string): string {
    return path === this.#root ? basename(path) : path.slice(inFolder(this.#root, '').length);
  }
}
