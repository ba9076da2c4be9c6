import { lstatSync, type Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { inFolder, isWithin } from '../file-facts.js';
import { FsEvent } from '../fs-event.js';
import { SettlingFiles } from '../settling-files.js';
import type { WatchSink } from './backend.js';

interface Entry {
  /** Equal before and after a move. An inode number alone is not enough: they are reused at once. */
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
 * A copy of a tree's shape. Told that paths are present or gone, in any order and any number of
 * times, it reports the differences as inotify would.
 */
export class TreeMirror {
  /** Until this is set, it only takes notes. */
  reporting = false;
  scanning = false;
  readonly #root: string;
  readonly #sink: WatchSink;
  readonly #pairingMs: number;
  readonly #entries = new Map<string, Entry>();
  readonly #paths = new Map<string, string>();
  /** Paths that have gone, and may yet turn up elsewhere. */
  readonly #missing = new Map<string, NodeJS.Timeout>();
  readonly #settling: SettlingFiles;

  constructor(root: string, sink: WatchSink, settleMs: number, pairingMs: number) {
    this.#root = root;
    this.#sink = sink;
    this.#pairingMs = pairingMs;
    this.#settling = new SettlingFiles(settleMs, (path) => this.#report(CLOSE_WRITE, path));
  }

  get paths(): Iterable<string> {
    return this.#entries.keys();
  }

  /** Looks at the path, and reports what has changed there. */
  look(path: string, given?: Stats): void {
    // What the caller saw may be older than what we have seen since.
    const stats = this.reporting ? statsAt(path) : given;
    if (stats) this.#present(path, stats);
    else this.#gone(path);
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
      const parent = statsAt(dirname(path));
      if (parent) this.#present(dirname(path), parent);
      if (this.#entries.get(dirname(path))?.children) this.#present(path, stats);
      return;
    }
    const source = this.#movedFrom(identity, path);
    const replaced = known && (isDir || known.children || (!source && this.#missing.has(path)));
    if (replaced) this.#delete(path);
    if (source && this.#entries.has(source)) {
      this.#move(source, path);
      return;
    }
    const isNew = !known || replaced;
    this.#unlink(path);
    this.#link(path, { identity, children: isDir ? new Set() : undefined });
    if (!this.reporting) return;
    if (isNew) this.#report(CREATE, path);
    if (!stats.isFile()) return;
    if (!isNew || stats.size > 0) this.#report(MODIFY, path);
    this.#settling.track(path);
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
    const moved = this.#rename(from, to);
    this.#report(MOVED_TO, to, cookie);
    for (const path of moved) this.look(path);
  }

  /** Returns the new paths of everything under it. */
  #rename(from: string, to: string): string[] {
    const { identity, children } = this.#entries.get(from) as Entry;
    this.#unlink(to);
    if (this.#settling.forget(from)) this.#settling.track(to);
    this.#unlink(from);
    this.#link(to, { identity, children: children && new Set() });
    return [...(children ?? [])].flatMap((name) => {
      const child = inFolder(to, name);
      return [child, ...this.#rename(inFolder(from, name), child)];
    });
  }

  #delete(path: string): void {
    for (const name of this.#entries.get(path)?.children ?? []) this.#delete(inFolder(path, name));
    this.#report(DELETE, path);
    if (path === this.#root) this.#sink.event(DELETE_SELF, path, '', 0, this.scanning);
    this.#unlink(path);
  }

  #link(path: string, entry: Entry): void {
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
    if (isDir && path === this.#root) return; // A folder's watch is about what is in it.
    this.#sink.event(
      isDir ? event | ISDIR : event,
      dirname(path),
      basename(path),
      cookie,
      this.scanning,
    );
  }
}
