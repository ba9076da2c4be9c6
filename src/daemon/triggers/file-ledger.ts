import { type BigIntStats, statSync } from 'node:fs';
import { fingerprint, inFolder, isWithin, lookAt } from '../../fs/file-facts.js';
import { fsPath, listFolder } from '../../fs/raw-names.js';
import type { WatchConfig } from '../config/config.js';
import type { Job } from '../job.js';
import type { PathFilter } from './path-filter.js';

/** How we came to think a file complete: we saw it closed, saw it moved in, or came across it. */
export type Sighting = 'closed' | 'moved' | 'found';

interface Entry {
  readonly print: string;
  /** Its close has not been seen, and if that comes it is not news. */
  readonly early: boolean;
}

const PAGE = 500;

/**
 * Remembers each file as it was when it last made a run, so that one version of it makes only one.
 */
export class FileLedger {
  readonly #config: WatchConfig;
  readonly #job: Job;
  readonly #filter: PathFilter;

  constructor(config: WatchConfig, job: Job, filter: PathFilter) {
    this.#config = config;
    this.#job = job;
    this.#filter = filter;
  }

  /** A watched file may be a link, and then it is the target that changes. */
  look(path: string): BigIntStats | undefined {
    const stats = lookAt(path);
    if (path !== this.#config.path || !stats?.isSymbolicLink()) return stats;
    try {
      return statSync(fsPath(path), { bigint: true });
    } catch {
      return undefined;
    }
  }

  /** `undefined` for a file that is not in the ledger. */
  hasChanged(path: string, stats: BigIntStats): boolean | undefined {
    const entry = this.#job.marks.get<Entry>('file', path);
    return entry && entry.print !== fingerprint(stats);
  }

  /** Inside a write: notes the file, and returns whether it is news. */
  note(path: string, stats: BigIntStats, sighting: Sighting): boolean {
    const before = this.#job.marks.get<Entry>('file', path);
    const print = fingerprint(stats);
    if (before?.print === print && sighting !== 'closed') return false;
    this.#job.marks.set('file', path, { print, early: sighting !== 'closed' });
    return !(before?.print === print && before.early);
  }

  /** Inside a write. */
  forget(path: string): true {
    this.#job.marks.delete('file', path);
    return true;
  }

  /** Takes what is there now as already dealt with. */
  async takeStock(): Promise<void> {
    for (const files of this.filesUnder(this.#config.path)) {
      await this.#job.core.database.write(() =>
        files.map(([path, stats]) => this.note(path, stats, 'closed')),
      );
    }
  }

  /** The paths in the ledger that are no longer there, a page at a time. */
  *missing(under: string): Generator<string[]> {
    for (const paths of this.#job.marks.subjects('file'))
      yield paths.filter((path) => isWithin(path, under) && !lookAt(path));
  }

  /** The files that the watch covers, a page at a time. */
  *filesUnder(top: string): Generator<[path: string, stats: BigIntStats][]> {
    const page: [string, BigIntStats][] = [];
    const stats = this.look(top);
    if (stats && !stats.isDirectory() && this.#filter.includes(top)) page.push([top, stats]);
    const folders = stats?.isDirectory() ? [top] : [];
    for (const folder of folders) {
      for (const entry of tryToList(folder)) {
        const path = inFolder(folder, entry.name);
        if (this.#filter.ignores(path, entry.isDirectory())) continue;
        const found = !entry.isDirectory() && this.#filter.includes(path) && lookAt(path);
        if (entry.isDirectory() && this.#config.recursive) folders.push(path);
        if (found && page.push([path, found]) === PAGE) yield page.splice(0);
      }
    }
    yield page;
  }
}

/** The watch has warned of a folder that cannot be read. */
function tryToList(folder: string) {
  try {
    return listFolder(folder);
  } catch {
    return [];
  }
}
