import { basename, dirname } from 'node:path';
import { inFolder, lookAt, lookThrough } from '../../../base/files/file-facts.js';
import { FsEvent, type WatchEvent } from '../../../fs/index.js';
import type { TriggerJob } from '../trigger-job.js';
import type { JobFiles } from './files/job-files.js';
import { type FoundFile, filesUnder } from './files-under.js';
import type { PathFilter } from './path-filter.js';
import { DATA_LINK, isVolume, isVolumeLink, mayBeInternal, volumeBehind } from './volume-layout.js';
import type { WatchConfig } from './watch-config.js';
import type { WatchOutlet } from './watch-outlet.js';
import type { WrittenFiles } from './written-files.js';

const { ACCESS, OPEN, CLOSE_NOWRITE, ATTRIB, MODIFY, DELETE } = FsEvent;
/** No update is made by these, and comparing a volume causes the first three. */
const NO_UPDATE = ACCESS | OPEN | CLOSE_NOWRITE | ATTRIB | MODIFY;

/**
 * Makes `written` and `delete` for the Kubernetes volumes under one watch. Nothing happens to the
 * names that a program reads when a volume is updated, so any event in a volume only has what it
 * shows compared with the ledger.
 */
export class Volumes {
  /** Resolves once what has been heard of so far has its events on disk. */
  compared: Promise<unknown> = Promise.resolve();
  readonly #config: WatchConfig;
  readonly #job: TriggerJob;
  readonly #files: JobFiles;
  readonly #filter: PathFilter;
  readonly #outlet: WatchOutlet;
  readonly #written: WrittenFiles | undefined;
  /** The files that each volume last showed, by its folder or by the watched path inside it. */
  readonly #shown = new Map<string, Set<string>>();
  /** Links that have shown files. Once they are removed, nothing else tells what they were. */
  readonly #links = new Set<string>();
  readonly #due = new Set<string>();
  /** Folders that looked like volumes while the backend read the tree. It is gone once started. */
  #sighted: Set<string> | undefined = new Set();
  /** The volume that the watched path is a part of, or was until its key was removed. */
  #enclosing: string | undefined;

  constructor(
    config: WatchConfig,
    job: TriggerJob,
    files: JobFiles,
    filter: PathFilter,
    outlet: WatchOutlet,
    written: WrittenFiles | undefined,
  ) {
    this.#config = config;
    this.#job = job;
    this.#files = files;
    this.#filter = filter;
    this.#outlet = outlet;
    this.#written = written;
  }

  /**
   * For the backend, in place of the filter's. It lets the swap of `..data` through `exclude`, and
   * finds the volumes in a tree without a second walk of it.
   */
  readonly ignores = (path: string, isDir: boolean): boolean => {
    if (!mayBeInternal(path)) return this.#filter.ignores(path, isDir);
    this.#sighted?.add(dirname(path));
    return basename(path) !== DATA_LINK && this.#filter.ignores(path, isDir);
  };

  /** Call it when the watched path may have come to lead elsewhere. */
  refresh(): void {
    const { path } = this.#config;
    const last = this.#enclosing;
    // What an unmount takes away has not been deleted.
    const mayComeBack = last !== undefined && isVolume(last) && !lookThrough(path);
    this.#enclosing = mayComeBack ? last : volumeBehind(path);
    // A backend that starts on a copy which is already gone has nothing to report.
    if (this.#enclosing && !this.#sighted) this.#compareSoon(path);
  }

  /**
   * Notes what the volumes hold, for their next update to be compared with.
   *
   * @param findsNews Whether a scan is to report what the ledger does not know.
   * @param wasCovered Whether the job was watching a path until now, and is owed its changes.
   */
  start(findsNews: boolean, wasCovered: (path: string) => boolean): Promise<unknown> {
    const { ledger, unfinished } = this.#files;
    const { path: root } = this.#config;
    const sighted = new Set([root, ...(this.#sighted ?? [])]);
    const volumes = this.#enclosing ? [root] : [...sighted].filter(isVolume);
    this.#sighted = undefined;
    const found = volumes.flatMap((volume) => this.#list(volume));
    if (found.length === 0 || !this.#written) return this.compared;
    const stock = found.filter(([path, stats]) => {
      const changed = ledger.hasChanged(path, stats);
      const isOwed = findsNews ? changed !== false : changed && wasCovered(path);
      return !isOwed && !unfinished.has(path);
    });
    this.compared = this.#files.write((tx) => {
      for (const [path, stats] of stock) ledger.noteVolumeStock(tx, path, stats);
    });
    for (const volume of volumes) this.#compareSoon(volume);
    return this.compared;
  }

  /** Returns whether the event is a volume's, and so makes no `written` or `delete` of its own. */
  takes({ path, dir, name, mask, isDir }: WatchEvent): boolean {
    const mayBeUpdate = !(mask & NO_UPDATE);
    if (this.#enclosing) {
      if (mayBeUpdate) this.#compareSoon(this.#config.path);
      return true;
    }
    if (mayBeInternal(path)) {
      const isSwap = name === DATA_LINK;
      if (isSwap && mayBeUpdate && (this.#shown.has(dir) || isVolume(dir))) this.#compareSoon(dir);
      if (this.#filter.isVolumeInternal(path)) return true;
      if (isSwap) return this.#filter.ignores(path, isDir);
    }
    if (this.#shown.size === 0 || !this.#shown.has(dir)) return false;
    if (!(lookAt(path) ? isVolumeLink(path) : this.#links.has(path))) return false;
    if (mask & DELETE) this.#links.delete(path);
    if (mayBeUpdate) this.#compareSoon(dir);
    return true;
  }

  /** One after another, since each goes by what the one before has stored. */
  #compareSoon(volume: string): void {
    if (this.#due.has(volume)) return;
    this.#due.add(volume);
    const comparison = this.compared.then(() => this.#compare(volume));
    this.compared = this.#files.during(comparison.catch((error) => this.#job.warn(error)));
  }

  #compare(volume: string): Promise<unknown> {
    const { ledger, unfinished } = this.#files;
    this.#due.delete(volume);
    const before = this.#shown.get(volume) ?? [];
    const found = this.#list(volume);
    const shown = this.#shown.get(volume) as Set<string>;
    const gone: string[] = [];
    for (const path of before) {
      if (shown.has(path)) continue;
      // A listing that meets the next update can miss a file.
      if (ledger.look(path)?.isFile()) shown.add(path);
      else gone.push(path);
    }
    if (shown.size === 0 && !isVolume(volume)) this.#shown.delete(volume);
    const news = found.filter(
      ([path, stats]) => !unfinished.has(path) && ledger.hasChanged(path, stats) !== false,
    );
    return Promise.all([
      ...gone.map((path) => this.#onGone(path)),
      ...news.map((file) => this.#onNews(file)),
    ]);
  }

  #onNews([path, stats]: FoundFile): Promise<unknown> | undefined {
    if (this.#written) return this.#written.onSwappedIn(path, stats);
    // So that catchUp can tell that it has gone.
    if (!this.#config.catchUp) return undefined;
    return this.#files.write((tx) => this.#files.ledger.note(tx, path, stats, 'found'));
  }

  #onGone(path: string): Promise<unknown> {
    const forgotten = this.#files.forget(path);
    if (!this.#config.events.includes('delete')) return forgotten;
    return this.#outlet.emit({ type: 'delete', path, mask: DELETE });
  }

  /** The files that a volume shows to this watch, which it also remembers. */
  #list(volume: string): FoundFile[] {
    const { ledger } = this.#files;
    const isShown = ([path]: FoundFile) => {
      if (this.#enclosing) return true;
      const [top = ''] = path.slice(inFolder(volume, '').length).split('/');
      const link = inFolder(volume, top);
      if (!isVolumeLink(link)) return false;
      this.#links.add(link);
      return true;
    };
    ledger.expectVolumes();
    const pages = filesUnder(volume, lookThrough(volume), this.#filter, this.#config.recursive);
    const found = [...pages].flat().filter(isShown);
    this.#shown.set(volume, new Set(found.map(([path]) => path)));
    return found;
  }
}
