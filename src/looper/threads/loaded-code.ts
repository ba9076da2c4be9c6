// Tells whether the files that a thread has loaded are still what they were.
//
// They are looked at only after the thread has loaded them. So a file or a link that has been
// changed since the thread was launched may not be what it loaded, and counts as changed.

import type * as Crypto from 'node:crypto';
import fs, { type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { requireOf } from './node-loader.js';

interface Version {
  stamp: string;
  readonly hash: string;
}

/** The code of one life of a thread. @internal */
export class LoadedCode {
  readonly #module: string | undefined;
  readonly #target: string | undefined;
  readonly #launchedAt: number;
  /** By path. `undefined` stands for a version that is not known. */
  readonly #versions = new Map<string, Version | undefined>();
  #reading = Promise.resolve();

  /**
   * @param module The path of the handler's module as it was given, if it is a file.
   * @param launchedAt By the system's wall clock, as the times of files are.
   */
  constructor(module: string | undefined, launchedAt: number) {
    this.#module = module;
    this.#launchedAt = launchedAt;
    if (module === undefined) return;
    const target = attempt(() => fs.realpathSync(module));
    if (target === undefined || attempt(() => this.#hasNewLink(module))) return;
    this.#target = target;
    void this.add([target]);
  }

  /** Takes one `stat` for each file, and reads only those that have been touched. */
  hasChanged(): boolean {
    const module = this.#module;
    if (module !== undefined) {
      const target = attempt(() => fs.realpathSync(module));
      if (target === undefined || target !== this.#target) return true;
    }
    return [...this.#versions].some(([path, was]) => !was || !attempt(() => isStill(path, was)));
  }

  /** Notes the versions of the files that it does not know yet. Never rejects. */
  add(paths: readonly string[]): Promise<void> {
    // One at a time, so that a big tree of packages does not hold this thread up.
    this.#reading = this.#reading.then(async () => {
      for (const path of paths) if (!this.#versions.has(path)) await this.#note(path);
    });
    return this.#reading;
  }

  async #note(path: string): Promise<void> {
    try {
      const hash = hashOf(await fs.promises.readFile(path));
      const stats = fs.statSync(path);
      this.#versions.set(path, this.#isNew(stats) ? undefined : { stamp: stampOf(stats), hash });
    } catch {
      // A script can be named after a file that is not there, such as a compiler's temporary one.
    }
  }

  #hasNewLink(path: string): boolean {
    const stats = fs.lstatSync(path);
    if (stats.isSymbolicLink() && this.#isNew(stats)) return true;
    return dirname(path) !== path && this.#hasNewLink(dirname(path));
  }

  /** A time in the future comes from another clock, and says nothing. */
  #isNew({ ctimeMs }: Stats): boolean {
    const changedAt = Math.floor(ctimeMs);
    return changedAt > this.#launchedAt && changedAt <= Date.now();
  }
}

function isStill(path: string, version: Version): boolean {
  const stamp = stampOf(fs.statSync(path));
  if (stamp !== version.stamp && hashOf(fs.readFileSync(path)) !== version.hash) return false;
  version.stamp = stamp;
  return true;
}

function stampOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

function hashOf(content: Uint8Array): string {
  // Not imported, since every program that uses loopd would have to load it.
  const { createHash }: typeof Crypto = requireOf(process.execPath)('node:crypto');
  return createHash('sha256').update(content).digest('base64');
}

function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
