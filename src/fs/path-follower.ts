import type { BigIntStats } from 'node:fs';
import { basename, dirname } from 'node:path';
import {
  COARSEST_TIME_MS,
  isSameFile,
  isWithin,
  lookAt,
  rebase,
} from '../base/files/file-facts.js';
import { Serial } from '../base/serial.js';
import {
  type BackendName,
  type BackendWatch,
  CARRIED_OFF,
  type RouteWatch,
  type WatchBackend,
  type WatchSink,
  type WatchSpec,
} from './backends/backend.js';
import { throughLink } from './backends/through-link.js';
import { RETRY_MS } from './backends/watch-problems.js';
import { FsEvent } from './fs-event.js';
import { HeldEvents } from './held-events.js';
import { type MountChange, onMountChange, refreshMounts } from './mount-table.js';

const { DELETE_SELF, DONT_FOLLOW, ISDIR, UNMOUNT } = FsEvent;

/**
 * Keeps a backend's watch on whatever a path leads to. When a link on the way is repointed, or
 * something is mounted or unmounted there, it starts a new one, which reports what is different.
 */
export class PathFollower {
  backend: BackendName | undefined;
  readonly #sink: WatchSink;
  readonly #chooseBackend: () => Promise<WatchBackend>;
  readonly #onResolved: (() => void) | undefined;
  readonly #startedAt = Date.now();
  readonly #steps = new Serial();
  readonly #held = new HeldEvents((...event) => this.#sink.event(...event));
  #spec: WatchSpec;
  #target = '';
  #firstRoot: BigIntStats | undefined;
  #route: RouteWatch | undefined;
  #watch: BackendWatch | undefined;
  /** The watch is on what the path led to before, so it is not listened to. */
  #isStale = false;
  #mountChanges: MountChange[] = [];
  #stopHearingMounts = () => {};
  #check: NodeJS.Immediate | undefined;
  #problem: Error | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  /**
   * @param chooseBackend Asked each time, since a mount can bring another kind of file system.
   * @param onResolved Called before each watch starts. Any later change of route calls it again.
   */
  constructor(
    spec: WatchSpec,
    sink: WatchSink,
    chooseBackend: () => Promise<WatchBackend>,
    onResolved?: () => void,
  ) {
    this.#spec = spec;
    this.#sink = sink;
    this.#chooseBackend = chooseBackend;
    this.#onResolved = onResolved;
  }

  async start(): Promise<void> {
    this.#stopHearingMounts = onMountChange((change) => this.#onMountChange(change));
    try {
      await this.#steps.run(() => this.#arm(undefined));
      this.#firstRoot = lookAt(this.#target);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  setMask(mask: number): void {
    this.#spec = { ...this.#spec, mask };
    this.#watch?.setMask(mask);
  }

  /** Reports now whatever has happened that the backend has not yet got to. */
  flush(): void {
    this.#watch?.flush();
    this.#held.flush();
  }

  /** Why the path, or parts of its tree, are not watched at present. */
  problems(): Error[] {
    return this.#problem ? [this.#problem] : (this.#watch?.problems() ?? []);
  }

  close(): Promise<void> {
    this.#closed = true;
    this.#stopHearingMounts();
    this.#held.clear();
    clearImmediate(this.#check);
    return this.#steps.run(() => {
      clearTimeout(this.#retry);
      return this.#disarm();
    });
  }

  async #arm(isNews: WatchSpec['isNews']): Promise<void> {
    const backend = await this.#chooseBackend();
    this.backend = backend.name;
    this.#route = backend.watchRoute(this.#spec, () => this.#checkRouteSoon());
    this.#target = this.#resolve(this.#route);
    this.#onResolved?.();
    this.#isStale = this.#mountChanges.length > 0;
    const sink = { ...this.#sink, event: this.#onEvent };
    this.#watch = await backend.watch(
      ...throughLink({ ...this.#spec, isNews }, sink, this.#target),
    );
  }

  async #disarm(): Promise<void> {
    this.#route?.close();
    this.#route = undefined;
    await this.#watch?.close();
    this.#watch = undefined;
  }

  #resolve(route: RouteWatch): string {
    return route.resolve(this.#spec.path, !(this.#spec.mask & DONT_FOLLOW));
  }

  readonly #onEvent: WatchSink['event'] = (mask, dir, name, cookie, scanned) => {
    // The kernel says this for each folder. The mount table says it once, and for every backend.
    if (mask & UNMOUNT) refreshMounts();
    else if (this.#isStale || this.#closed) return;
    else if (this.backend === 'inotify') this.#sink.event(mask, dir, name, cookie, scanned);
    else this.#held.add(mask, dir, name, cookie, scanned);
  };

  /** Not at once, so that events from before the change are delivered first. */
  #checkRouteSoon(): void {
    this.#check ??= setImmediate(() => {
      this.#check = undefined;
      try {
        if (this.#route && this.#resolve(this.#route) !== this.#target) this.#rearmSoon();
      } catch {
        this.#rearmSoon(); // Which meets the same fault, and reports it.
      }
    });
  }

  #onMountChange(change: MountChange): void {
    const { point, isUnmount } = change;
    const { path, recursive, ignore } = this.#spec;
    const isAbove = isWithin(this.#target, point);
    const shown = isAbove ? path : rebase(point, this.#target, path);
    const isInside = recursive && isWithin(point, this.#target) && !ignore?.(shown, true);
    if (!isAbove && !isInside) {
      this.#checkRouteSoon(); // It may hold a link on the way.
      return;
    }
    this.#held.dropWithin(shown);
    if (isUnmount) this.#sink.event(UNMOUNT, shown, '', 0, false);
    this.#rearmSoon();
    this.#mountChanges.push(change);
  }

  #rearmSoon(): void {
    if (this.#isStale || this.#closed) return;
    this.#isStale = true;
    void this.#steps.run(() => this.#rearm());
  }

  async #rearm(): Promise<void> {
    this.#held.flush(); // They came before the change.
    const [oldTarget, since] = [this.#target, Date.now()];
    const known = this.#watch?.knownPaths() ?? [];
    clearTimeout(this.#retry);
    await this.#disarm();
    if (this.#closed) return;
    const mounts = this.#mountChanges.splice(0);
    // What a mount hides, or an unmount takes away, has not been deleted.
    if (mounts.length === 0) this.#reportLosses(known, oldTarget);
    try {
      await this.#arm((path) =>
        this.#target === oldTarget && mounts.length > 0
          ? this.#isNewsAfterMounts(path, mounts, since)
          : !known.length || this.#isNewsAfterRepointing(path, oldTarget, since),
      );
      this.#problem = undefined;
    } catch (error) {
      if (!this.#problem) this.#sink.warning(error as Error);
      this.#problem = error as Error;
      this.#isStale = false;
      this.#retry = setTimeout(() => this.#rearmSoon(), RETRY_MS);
    }
    if (this.#mountChanges.length > 0 && !this.#closed) {
      this.#isStale = false;
      this.#rearmSoon();
    }
  }

  #reportLosses(known: ReturnType<BackendWatch['knownPaths']>, oldTarget: string): void {
    const { path: root, mask } = this.#spec;
    for (const [oldPath, isDir] of known) {
      const path = rebase(oldPath, oldTarget, root);
      if (path === root && isDir) this.#sink.event(DELETE_SELF, root, '', 0, true);
      else if (mask & CARRIED_OFF)
        this.#sink.event(CARRIED_OFF | (isDir ? ISDIR : 0), dirname(path), basename(path), 0, true);
    }
  }

  /** Releases often share their unchanged files, as hard links. */
  #isNewsAfterRepointing(path: string, oldTarget: string, since: number): boolean {
    const stats = lookAt(path);
    const isShared = isSameFile(stats, lookAt(rebase(path, this.#target, oldTarget)));
    return !isShared || Number(stats?.mtimeMs) >= since - this.#spec.settleMs;
  }

  #isNewsAfterMounts(path: string, mounts: readonly MountChange[], since: number): boolean {
    const changedAt = Number(lookAt(path)?.ctimeMs);
    const mount = mounts.findLast(({ point }) => isWithin(path, point));
    // Elsewhere in the tree, only what the old watch may not have got to report.
    if (!mount) return changedAt >= since - this.#spec.settleMs - COARSEST_TIME_MS;
    const isFirstRoot =
      isWithin(this.#target, mount.point) && isSameFile(this.#firstRoot, lookAt(this.#target));
    return !(mount.isUnmount || isFirstRoot) || changedAt >= this.#startedAt;
  }
}
