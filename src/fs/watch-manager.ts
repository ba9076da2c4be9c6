import { lstatSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkLimit, checkPeriod, invalid } from '../base/argument-checks.js';
import { ClosedError, UnsupportedError } from '../base/errors.js';
import { inFolder } from '../base/files/file-facts.js';
import { fsPath } from '../base/files/raw-names.js';
import { Serial } from '../base/serial.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { runDetached } from '../events/callbacks.js';
import {
  type BackendName,
  CARRIED_OFF,
  type WatchBackend,
  type WatchSink,
} from './backends/backend.js';
import { isRefusedBySandbox } from './backends/watch-problems.js';
import { backendFor, loadBackend } from './choose-backend.js';
import { EventFeed } from './event-feed.js';
import { FsEvent, maskNames } from './fs-event.js';
import { PathFollower } from './path-follower.js';

export interface WatchManagerOptions {
  /** Default `auto`, which chooses for each path. */
  readonly backend?: BackendName | 'auto' | undefined;
  /**
   * How long a file must stay unchanged to count as closed, where that cannot be seen. Default
   * 1,000 ms.
   */
  readonly settle?: number | undefined;
  /** How many events may wait for a notifier. Default 1,048,576. */
  readonly capacity?: number | undefined;
  /** Hears of parts of a tree that cannot be watched. By default they are printed. */
  readonly onWarning?: ((warning: Error) => void) | undefined;
}

export interface WatchOptions {
  /** Also watch every folder under the path. Default `false`. */
  readonly recursive?: boolean | undefined;
  /** Wait for a path that does not exist yet, rather than reject. Default `false`. */
  readonly allowMissing?: boolean | undefined;
  /** Return true for a path to hear nothing of it. An ignored folder is not entered. */
  readonly ignore?: ((path: string, isDir: boolean) => boolean) | undefined;
  /** Also report `CARRIED_OFF`. @internal */
  readonly reportsCarriedOff?: boolean | undefined;
  /** Called when the path has come to lead elsewhere, before `ignore` is asked again. @internal */
  readonly onRearm?: (() => void) | undefined;
}

interface Watch {
  readonly id: number;
  readonly path: string;
  readonly options: WatchOptions;
  mask: number;
  handle?: PathFollower;
}

const { ALL_EVENTS, ONLYDIR, DONT_FOLLOW, EXCL_UNLINK, MASK_ADD, ONESHOT, ISDIR } = FsEvent;
const ALWAYS_REPORTED = FsEvent.Q_OVERFLOW | FsEvent.UNMOUNT;
const KNOWN_BITS = Object.values(FsEvent).reduce<number>((all, bits) => all | bits, 0);
const BACKENDS = ['auto', 'inotify', 'chokidar', 'polling'];
const MANAGER_OPTIONS = { backend: true, settle: true, capacity: true, onWarning: true } as const;
const WATCH_OPTIONS = {
  recursive: true,
  allowMissing: true,
  ignore: true,
  reportsCarriedOff: 'hidden',
  onRearm: 'hidden',
} as const;

/**
 * A set of watches on files and folders. A `Notifier` delivers their events. A watch follows its
 * path: if what is there is deleted and made again, or replaced, the watch carries on.
 *
 * @example
 * await using manager = new WatchManager();
 * await manager.addWatch('inbox', FsEvent.CLOSE_WRITE | FsEvent.MOVED_TO, { recursive: true });
 * for await (const { path } of new Notifier(manager)) console.log(path);
 */
export class WatchManager implements AsyncDisposable {
  /** @internal */
  static readonly CARRIED_OFF = CARRIED_OFF;
  /** @internal */
  readonly feed: EventFeed;
  #backend: BackendName | 'auto';
  readonly #settleMs: number;
  readonly #onWarning: (warning: Error) => void;
  readonly #byId = new Map<number, Watch>();
  readonly #byPath = new Map<string, Watch>();
  #lastId = 0;
  /** Changes take their turn, so that two to one path cannot cross. */
  readonly #changes = new Serial();
  #closed: Promise<void> | undefined;

  constructor(options: WatchManagerOptions = {}) {
    warnOfUnknownOptions('WatchManager', options, MANAGER_OPTIONS);
    const { backend = 'auto', settle = 1000, capacity = 2 ** 20, onWarning } = options;
    if (!BACKENDS.includes(backend))
      throw invalid('the backend', `one of ${BACKENDS.join(', ')}`, backend);
    this.feed = new EventFeed(checkLimit('capacity', capacity));
    this.#backend = backend;
    this.#settleMs = checkPeriod('settle', settle);
    this.#onWarning = onWarning ?? (({ message }) => console.error('loopd: %j', message));
  }

  get watchCount(): number {
    return this.#byId.size;
  }

  /**
   * Resolves with the watch's id once it is in place. For a path that is watched, it changes that
   * watch.
   */
  addWatch(path: string, mask: number, options: WatchOptions = {}): Promise<number> {
    warnOfUnknownOptions('WatchManager.addWatch', options, WATCH_OPTIONS);
    const add = () => this.#add(path, mask, options);
    return this.#changes.run(() =>
      add().catch((error) => {
        if (this.#backend !== 'auto' || !isRefusedBySandbox(error)) throw error;
        this.#backend = 'polling';
        return add();
      }),
    );
  }

  /** No event for it is made after this call. Resolves with whether there was such a watch. */
  async removeWatch(id: number): Promise<boolean> {
    const watch = this.#byId.get(id);
    if (!watch) return false;
    this.#forget(watch);
    await this.#changes.run(async () => watch.handle?.close());
    return true;
  }

  getPath(id: number): string | undefined {
    return this.#byId.get(id)?.path;
  }

  getWatchId(path: string): number | undefined {
    return this.#byPath.get(resolve(path))?.id;
  }

  /** Which backend serves a watch. */
  getBackend(id: number): BackendName | undefined {
    return this.#byId.get(id)?.handle?.backend;
  }

  /** Why a watch's path, or parts of its tree, are not watched at present. @internal */
  getProblems(id: number): Error[] {
    return this.#byId.get(id)?.handle?.problems() ?? [];
  }

  /** Makes the events for what a watch has not yet noticed. It may read the whole tree. @internal */
  flush(id: number): void {
    this.#byId.get(id)?.handle?.flush();
  }

  /** Removes every watch. Notifiers deliver what has already happened, and then end. */
  close(): Promise<void> {
    this.#closed ??= Promise.all([...this.#byId.keys()].map((id) => this.removeWatch(id))).then(
      async () => {
        await this.#changes.run(() => {});
        this.feed.closed = true;
        this.feed.wake();
      },
    );
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #add(given: string, newMask: number, newOptions: WatchOptions): Promise<number> {
    const path = checkTarget(given, newMask, newOptions);
    await this.#backendAt(path, newMask);
    if (this.#closed) throw new ClosedError('The WatchManager is closed');
    const old = this.#byPath.get(path);
    const adds = old && newMask & MASK_ADD;
    const options = adds ? { ...old.options, ...newOptions } : newOptions;
    const mask =
      (adds ? old.mask | newMask : newMask) | (options.reportsCarriedOff ? CARRIED_OFF : 0);
    const { recursive = false, ignore } = options;
    const sameTree =
      recursive === (old?.options.recursive ?? false) && ignore === old?.options.ignore;
    if (old && sameTree && !((old.mask ^ mask) & (DONT_FOLLOW | EXCL_UNLINK))) {
      old.mask = mask;
      old.handle?.setMask(mask);
      return old.id;
    }
    const watch: Watch = { id: old?.id ?? ++this.#lastId, path, options, mask };
    watch.handle = new PathFollower(
      { path, mask, recursive, ignore, settleMs: this.#settleMs },
      this.#sink(watch),
      () => this.#backendAt(path, watch.mask),
      options.onRearm,
    );
    if (!old) this.#remember(watch);
    try {
      await watch.handle.start();
    } catch (error) {
      if (!old) this.#forget(watch);
      throw error;
    }
    if (old && this.#byId.has(old.id)) this.#remember(watch);
    else if (old) await watch.handle.close();
    await old?.handle?.close();
    return watch.id;
  }

  async #backendAt(path: string, mask: number): Promise<WatchBackend> {
    const backend = await loadBackend(backendFor(path, this.#backend));
    const missing = maskNames(mask & ALL_EVENTS & ~backend.events).join(', ');
    if (!missing) return backend;
    throw new UnsupportedError(
      `The ${backend.name} backend cannot report ${missing}. Leave that out, or use the inotify backend on Linux`,
    );
  }

  #sink(watch: Watch): WatchSink {
    return {
      event: (mask, dir, name, cookie, scanned) => {
        if (
          !(mask & ((watch.mask & (ALL_EVENTS | CARRIED_OFF)) | ALWAYS_REPORTED)) ||
          this.#byId.get(watch.id) !== watch
        )
          return;
        const path = name ? inFolder(dir, name) : dir;
        const isDir = (mask & ISDIR) !== 0;
        if (name && watch.options.ignore?.(path, isDir)) return;
        this.feed.push(
          { watchId: watch.id, mask, cookie, dir, name, path, isDir, scanned },
          watch.path,
        );
        if (watch.mask & ONESHOT && !(mask & CARRIED_OFF)) void this.removeWatch(watch.id);
      },
      warning: (warning) => void runDetached('onWarning', () => this.#onWarning(warning)),
    };
  }

  #remember(watch: Watch): void {
    this.#byId.set(watch.id, watch);
    this.#byPath.set(watch.path, watch);
  }

  #forget({ id, path }: Watch): void {
    this.#byId.delete(id);
    this.#byPath.delete(path);
  }
}

/** Returns the absolute path. */
function checkTarget(given: string, mask: number, { allowMissing }: WatchOptions): string {
  if (typeof given !== 'string' || given === '' || given.includes('\0'))
    throw invalid('the path', 'a path', given);
  if (!Number.isInteger(mask) || mask & ~KNOWN_BITS || !(mask & ALL_EVENTS)) {
    throw invalid('the mask', 'FsEvent values joined with |, with at least one event', mask);
  }
  const path = resolve(given);
  const stats = (mask & DONT_FOLLOW ? lstatSync : statSync)(fsPath(path), {
    throwIfNoEntry: !allowMissing,
  });
  if (mask & ONLYDIR && stats?.isDirectory() === false)
    throw invalid('the path', 'a folder, because of ONLYDIR', path);
  return path;
}
