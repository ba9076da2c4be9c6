import { statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { codeOf } from '../../looper/errors.js';
import { lookAt } from '../file-facts.js';
import { FsEvent } from '../fs-event.js';
import { fsPath } from '../raw-names.js';
import type { BackendWatch, WatchBackend, WatchSink, WatchSpec } from './backend.js';
import { Inotify, type InotifyUser, type WatchListener } from './inotify.js';
import { InotifyTree } from './inotify-tree.js';
import { throughLink } from './through-link.js';
import { watchProblem } from './watch-problems.js';

const { CREATE, DELETE, MOVE, MOVED_FROM, DELETE_SELF, MOVE_SELF, ISDIR } = FsEvent;

export const inotifyBackend: WatchBackend = {
  name: 'inotify',
  events: FsEvent.ALL_EVENTS,
  async watch(spec, sink) {
    // Writes to a file are reported in its own folder, not in that of a link to it.
    const isLinkToFile = lookAt(spec.path)?.isSymbolicLink() && !isFolder(spec.path, true);
    const watch = new InotifyWatch(
      ...(isLinkToFile ? throughLink(spec, sink) : ([spec, sink] as const)),
    );
    await watch.start();
    return watch;
  },
};

function isFolder(path: string, followLink: boolean): boolean {
  try {
    return Boolean((followLink ? statSync(fsPath(path)) : lookAt(path))?.isDirectory());
  } catch {
    return false;
  }
}

/**
 * Follows a path rather than an inode. It listens to every folder above the path for the name that
 * leads on, and puts a new tree in place whenever the path comes to mean something else. A file is
 * watched through its folder, so it survives being replaced.
 */
class InotifyWatch implements BackendWatch, InotifyUser {
  readonly #inotify: Inotify;
  readonly #sink: WatchSink;
  #spec: WatchSpec;
  #anchors: [wd: number, listener: WatchListener][] = [];
  #tree: InotifyTree | undefined;
  /** What the tree is on: the number of that folder's watch, negated if it is a file's folder. */
  #identity: number | undefined;
  #check: NodeJS.Immediate | undefined;

  constructor(spec: WatchSpec, sink: WatchSink) {
    this.#spec = spec;
    this.#sink = sink;
    try {
      this.#inotify = Inotify.acquire(this, spec.mask);
    } catch (error) {
      throw codeOf(error) === 'UNSUPPORTED' ? error : watchProblem(spec.path, error);
    }
  }

  async start(): Promise<void> {
    try {
      this.#follow(true);
      await this.#tree?.ready;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  setMask(mask: number): void {
    this.#spec = { ...this.#spec, mask };
    this.#tree?.setMask(mask);
  }

  onOverflow(since: number): void {
    this.#sink.event(FsEvent.Q_OVERFLOW, this.#spec.path, '', 0, false);
    this.#tree?.rescan(since);
    this.#checkSoon();
  }

  async close(): Promise<void> {
    clearImmediate(this.#check);
    this.#dropTree();
    for (const anchor of this.#anchors.splice(0)) this.#inotify.unsubscribe(...anchor);
    this.#inotify.release(this);
  }

  #checkSoon(): void {
    this.#check ??= setImmediate(() => {
      this.#inotify.drain();
      this.#check = undefined;
      try {
        this.#follow(false);
      } catch (error) {
        this.#sink.warning(error as Error);
      }
    });
  }

  #follow(isFirst: boolean): void {
    const { path, mask } = this.#spec;
    const previous = this.#anchors;
    this.#anchors = [];
    const steps = [path];
    while (steps[0] !== '/') steps.unshift(dirname(steps[0] as string));
    try {
      // From the top down, so that whatever is made below meanwhile is either seen or heard of.
      const parent = steps
        .slice(1)
        .map((step) => this.#anchor(dirname(step), basename(step)))
        .at(-1);
      const isDir = isFolder(path, !(mask & FsEvent.DONT_FOLLOW));
      const identity = isDir ? this.#anchor(path, '', true) : parent && -parent;
      if (identity === this.#identity) return;
      if (this.#identity && this.#identity > 0) this.#sink.event(DELETE_SELF, path, '', 0, true);
      this.#dropTree();
      this.#identity = identity;
      if (!identity) return;
      const place = isDir ? { only: undefined } : { path: dirname(path), only: basename(path) };
      const event = isDir ? this.#onFolderEvent : this.#onFileEvent;
      this.#tree = new InotifyTree(
        this.#inotify,
        { ...this.#spec, ...place, quiet: isFirst },
        { ...this.#sink, event },
      );
    } finally {
      for (const anchor of previous) this.#inotify.unsubscribe(...anchor);
    }
  }

  /** Listens for changes to one name in a folder, and to the folder itself. */
  #anchor(folder: string, next: string, mustRead = false): number | undefined {
    const mask = (next ? CREATE | DELETE | MOVE : 0) | DELETE_SELF | MOVE_SELF;
    const onEvent = (got: number, _cookie: number, name: string) => {
      if (got & (mask | FsEvent.UNMOUNT) && (name === next || name === '')) this.#checkSoon();
    };
    const listener = { onEvent };
    try {
      const wd = this.#inotify.subscribe(folder, mask, listener);
      this.#anchors.push([wd, listener]);
      return wd;
    } catch (error) {
      const code = codeOf(error);
      const needed =
        mustRead || (folder === dirname(this.#spec.path) && !isFolder(this.#spec.path, true));
      if (code === 'ENOENT' || code === 'ENOTDIR' || (code === 'EACCES' && !needed))
        return undefined;
      throw watchProblem(folder, error);
    }
  }

  #dropTree(): void {
    this.#tree?.close();
    this.#tree = this.#identity = undefined;
  }

  readonly #onFolderEvent: WatchSink['event'] = (mask, dir, name, cookie, scanned) => {
    this.#sink.event(mask, dir, name, cookie, scanned);
    // Whatever happens in it from here on happens at another path.
    if (mask & (DELETE_SELF | MOVE_SELF) && dir === this.#spec.path) this.#dropTree();
  };

  readonly #onFileEvent: WatchSink['event'] = (mask, dir, name, cookie, scanned) => {
    if (mask & ISDIR) return;
    this.#sink.event(mask, dir, name, cookie, scanned);
    const self = (mask & DELETE ? DELETE_SELF : 0) | (mask & MOVED_FROM ? MOVE_SELF : 0);
    if (self) this.#sink.event(self, this.#spec.path, '', 0, scanned);
  };
}
