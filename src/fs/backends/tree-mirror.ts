import { lstatSync, type Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { codeOf } from '../../base/errors.js';
import { inFolder, isWithin } from '../../base/files/file-facts.js';
import { hasRawBytes, listFolder } from '../../base/files/raw-names.js';
import { SettlingFiles } from '../../base/files/settling-files.js';
import { FsEvent } from '../fs-event.js';
import { CARRIED_OFF, type KnownPath, type WatchSink, type WatchSpec } from './backend.js';
import { symlinkLoop, unreadableName, watchProblem } from './watch-problems.js';

interface Entry {
  /**
   * Equal before and after a move. An inode number alone is not enough: they are reused at once.
   */
  readonly identity: string;
  readonly children: Set<string> | undefined;
}

const { CREATE, MODIFY, CLOSE_WRITE, DELETE, DELETE_SELF, MOVED_FROM, MOVED_TO, ISDIR } = FsEvent;

let lastCookie = 0;

function identify(stats: Stats): string {
  const detail = stats.isDirectory() ? stats.birthtimeMs : `${stats.size}:${stats.mtimeMs}`;
  return `${stats.dev}:${stats.ino}:${detail}`;
}

function statsAt(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/**
 * A copy of a tree's shape. Told where to look, in any order and any number of
 * times, it reports the differences as inotify would.
 */
export class TreeMirror {
  /** Until this is set, it only takes notes. */
  reporting = false;
  scanning = false;
  /** While it is set, a path that is found is reported only if this says so. */
  isNews: WatchSpec['isNews'];
  /** Hears of a path that has become, or ceased to be, a folder, or has become another folder. */
  onReplaced: (path: string) => void = () => {};
  /** Hears of every path that it learns of, once it is reporting. */
  onFound: (path: string) => void = () => {};
  readonly #spec: WatchSpec;
  readonly #root: string;
  readonly #sink: WatchSink;
  readonly #pairingMs: number;
  readonly #entries = new Map<string, Entry>();
  readonly #paths = new Map<string, string>();
  /** Paths that have gone, and may yet turn up elsewhere. */
  readonly #missing = new Map<string, NodeJS.Timeout>();
  readonly #settling: SettlingFiles;

  constructor(spec: WatchSpec, sink: WatchSink, pairingMs: number) {
    this.#spec = spec;
    this.#root = spec.path;
    this.#sink = sink;
    this.#pairingMs = pairingMs;
    this.#settling = new SettlingFiles(spec.settleMs, (path) => this.#onSettled(path));
  }

  /** Looks at the path, and reports what has changed there. A folder that is new is listed. */
  look(path: string): void {
    if (!isWithin(path, this.#root)) return;
    const stats = statsAt(path);
    if (!stats) this.#gone(path);
    else if (!this.#ignores(path, stats)) this.#present(path, stats);
  }

  /** Looks at everything in a folder, and with `deep` at everything under it. */
  list(folder: string, deep = false): void {
    const children = this.#entries.get(folder)?.children;
    if (!children || (folder !== this.#root && !this.#spec.recursive)) return;
    const known = [...children];
    for (const name of new Set([...known, ...this.#namesIn(folder)])) {
      const path = inFolder(folder, name);
      if (hasRawBytes(name)) this.#sink.warning(unreadableName(path));
      else this.look(path);
    }
    if (deep) for (const name of known) this.list(inFolder(folder, name), true);
  }

  /** Looks at the whole tree. After that, what is still missing cannot be half of a move. */
  flush(): void {
    this.look(this.#root);
    this.list(this.#root, true);
    for (const path of this.#missing.keys()) this.#delete(path);
  }

  /** The path and all under it, each folder after what is in it. */
  knownPaths(top = this.#root): KnownPath[] {
    const entry = this.#entries.get(top);
    if (!entry) return [];
    const inner = [...(entry.children ?? [])].flatMap((name) =>
      this.knownPaths(inFolder(top, name)),
    );
    return [...inner, [top, entry.children !== undefined]];
  }

  close(): void {
    for (const timer of this.#missing.values()) clearTimeout(timer);
    this.#settling.close();
  }

  #present(path: string, stats: Stats): void {
    const identity = identify(stats);
    const isDir = stats.isDirectory();
    const known = this.#entries.get(path);
    if (known?.identity === identity && !this.#missing.has(path)) return;
    if (path !== this.#root && !this.#entries.get(dirname(path))?.children) {
      this.look(dirname(path)); // Which lists it, if it is a folder that is watched.
      return;
    }
    const source = this.#movedFrom(identity, path);
    const replaced = known && (isDir || known.children || (!source && this.#missing.has(path)));
    if (replaced) this.#delete(path);
    if (known && (isDir || known.children)) this.onReplaced(path);
    if (source && this.#entries.has(source)) {
      this.#move(source, path);
      return;
    }
    const isNew = !known || replaced;
    this.#unlink(path);
    this.#link(path, { identity, children: isDir ? new Set() : undefined });
    const isNews = this.isNews?.(path) ?? true;
    // A link cannot be changed, so one that differs has been moved in over what was there.
    if ((isNew || stats.isSymbolicLink()) && isNews) this.#report(CREATE, path);
    const loop = stats.isSymbolicLink() && symlinkLoop(path);
    if (loop) this.#sink.warning(loop);
    if (isDir) this.list(path);
    if (!stats.isFile() || !this.reporting || !isNews) return;
    if (!isNew || stats.size > 0) this.#report(MODIFY, path);
    this.#settling.track(path);
  }

  #onSettled(path: string): void {
    const known = this.#entries.get(path);
    // A change that is not noted now would be taken for another write later. Noting it waits anew.
    this.look(path);
    if (this.#entries.get(path) === known) this.#report(CLOSE_WRITE, path);
  }

  #ignores(path: string, stats: Stats): boolean {
    if (path === this.#root) return false;
    const tooDeep = !this.#spec.recursive && dirname(path) !== this.#root;
    return tooDeep || Boolean(this.#spec.ignore?.(path, stats.isDirectory()));
  }

  #namesIn(folder: string): string[] {
    try {
      return listFolder(folder).map(({ name }) => name);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR')
        this.#sink.warning(watchProblem(folder, error));
      return [];
    }
  }

  #gone(path: string): void {
    if (!this.#entries.has(path) || this.#missing.has(path)) return;
    this.#missing.set(
      path,
      setTimeout(() => this.#delete(path), this.#pairingMs),
    );
  }

  #movedFrom(identity: string, path: string): string | undefined {
    const source = this.reporting ? this.#paths.get(identity) : undefined;
    if (source === undefined || isWithin(path, source) || isWithin(source, path)) return undefined;
    const stillThere = statsAt(source);
    return stillThere && identify(stillThere) === identity ? undefined : source;
  }

  #move(from: string, to: string): void {
    const cookie = ++lastCookie;
    this.#report(MOVED_FROM, from, cookie);
    for (const [path] of this.#spec.mask & CARRIED_OFF ? this.knownPaths(from) : [])
      if (path !== from) this.#report(CARRIED_OFF, path, cookie);
    this.#rename(from, to);
    this.#report(MOVED_TO, to, cookie);
    this.list(to, true);
  }

  #rename(from: string, to: string): void {
    const { identity, children } = this.#entries.get(from) as Entry;
    this.#unlink(to);
    if (this.#settling.forget(from)) this.#settling.track(to);
    this.#unlink(from);
    this.#link(to, { identity, children: children && new Set() });
    for (const name of children ?? []) this.#rename(inFolder(from, name), inFolder(to, name));
  }

  #delete(path: string): void {
    for (const name of this.#entries.get(path)?.children ?? []) this.#delete(inFolder(path, name));
    this.#report(DELETE, path);
    if (path === this.#root) this.#sink.event(DELETE_SELF, path, '', 0, this.scanning);
    this.#unlink(path);
  }

  #link(path: string, entry: Entry): void {
    if (this.reporting) this.onFound(path);
    this.#entries.set(path, entry);
    this.#paths.set(entry.identity, path);
    this.#entries.get(dirname(path))?.children?.add(basename(path));
  }

  #unlink(path: string): void {
    const entry = this.#entries.get(path);
    if (!entry) return;
    this.#entries.delete(path);
    if (this.#paths.get(entry.identity) === path) this.#paths.delete(entry.identity);
    this.#entries.get(dirname(path))?.children?.delete(basename(path));
    clearTimeout(this.#missing.get(path));
    this.#missing.delete(path);
    this.#settling.forget(path);
  }

  #report(event: number, path: string, cookie = 0): void {
    const isDir = this.#entries.get(path)?.children !== undefined;
    // A folder's watch is about what is in it.
    if (!this.reporting || (isDir && path === this.#root)) return;
    this.#sink.event(
      isDir ? event | ISDIR : event,
      dirname(path),
      basename(path),
      cookie,
      this.scanning,
    );
  }
}
