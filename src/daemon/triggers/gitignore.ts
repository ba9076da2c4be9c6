import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { isWithin } from '../../fs/file-facts.js';

const MOST_CACHED_FOLDERS = 20_000;

/**
 * The rules of every .gitignore from the top of the repository down, the nearest having the last
 * word.
 */
export class Gitignore {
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
