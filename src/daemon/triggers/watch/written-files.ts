import type { BigIntStats } from 'node:fs';
import { basename } from 'node:path';
import { wallNow } from '../../../base/clock.js';
import { SettlingFiles } from '../../../base/files/settling-files.js';
import { runAfter } from '../../../engine/time/timers.js';
import { FsEvent, type WatchEvent } from '../../../fs/index.js';
import { isBeingWritten } from '../../../linux/index.js';
import type { TriggerJob } from '../trigger-job.js';
import type { Sighting } from './files/file-ledger.js';
import type { JobFiles } from './files/job-files.js';
import { isEmptyFile, timeLeftToReserve } from './files/reserved-names.js';
import type { PathFilter } from './path-filter.js';
import { couldBeFromRsync, looksTemporary } from './staging-names.js';
import type { WatchConfig } from './watch-config.js';
import type { WatchOutlet } from './watch-outlet.js';

const { CREATE, MODIFY, CLOSE_WRITE, DELETE, MOVED_TO, MOVE } = FsEvent;

/** A file server keeps several for each file of a share, and they all stay. */
const MAX_TOOL_FILES_MENTIONED = 20;

/** Decides, from one watch's events, when a file counts as written. */
export class WrittenFiles {
  readonly #config: WatchConfig;
  readonly #files: JobFiles;
  readonly #filter: PathFilter;
  readonly #outlet: WatchOutlet;
  /** New names that nothing has been written to. A link is never closed, so it is waited out. */
  readonly #untouched: SettlingFiles;
  /** One that stays is mentioned in the log, in case it is a real file with such a name. */
  readonly #staged: SettlingFiles;
  readonly #toolFiles = new Set<string>();

  constructor(
    config: WatchConfig,
    job: TriggerJob,
    files: JobFiles,
    filter: PathFilter,
    outlet: WatchOutlet,
  ) {
    this.#config = config;
    this.#files = files;
    this.#filter = filter;
    this.#outlet = outlet;
    const mention = (path: string) => {
      const what = filter.isToolFile(path) ? "a tool's own file" : 'an unfinished transfer';
      job.info(
        `${path} has the name of ${what}, so it does not count as written. To have it count, name it in include`,
      );
    };
    this.#untouched = new SettlingFiles(config.settle, (path) => this.#onLink(path), {
      isBeingWritten,
      runAfter,
    });
    this.#staged = new SettlingFiles(config.settle, mention, { runAfter });
  }

  /**
   * @param seesCloses Whether the event is the kernel's, and one that nobody has acted on.
   * @param from Where it was moved from.
   */
  onEvent({ mask, path, scanned }: WatchEvent, seesCloses: boolean, from?: string): void {
    const { ledger, unfinished } = this.#files;
    if (mask & (MODIFY | CLOSE_WRITE | DELETE | MOVE)) this.#untouched.forget(path);
    if (mask & (DELETE | MOVE)) this.#staged.forget(path);
    if (mask & CREATE && (!scanned || !seesCloses || ledger.look(path)?.isSymbolicLink()))
      this.#untouched.track(path);
    if (mask & MODIFY && !unfinished.unclosed.has(path) && !this.#filter.isStaging(path))
      unfinished.unclosed.add(path);
    if (!(mask & (CLOSE_WRITE | MOVED_TO))) return;
    unfinished.unclosed.delete(path);
    // Before the look at the file: once rsync has removed its folder, that is not known for rsync's.
    if (this.#passesOver(path)) return;
    const isClose = seesCloses && !scanned && !(mask & MOVED_TO);
    const isOpen = mask & MOVED_TO && ledger.isOpen(path);
    const isFromRsync = from !== undefined && couldBeFromRsync(basename(from));
    const stats = ledger.look(path);
    if (stats)
      void this.#consider(path, stats, isClose ? 'closed' : 'found', mask, !!isOpen, isFromRsync);
  }

  /** For a file that was come across. Resolves once it has a run, or a wait, on disk. */
  onFound(path: string, stats: BigIntStats): Promise<unknown> | undefined {
    if (this.#passesOver(path)) return undefined;
    const isFresh = wallNow() - Number(stats.mtimeMs) < this.#config.settle;
    // A new file can be seen a moment before its writer has it open.
    const isOpen = (isFresh && stats.size === 0n) || (this.#files.ledger.isOpen(path) ?? isFresh);
    return this.#consider(path, stats, 'found', CLOSE_WRITE, isOpen, false);
  }

  /** For a file of a Kubernetes volume, which is whole before it can be seen. */
  onSwappedIn(path: string, stats: BigIntStats): Promise<unknown> | undefined {
    if (this.#passesOver(path)) return undefined;
    return this.#consider(path, stats, 'found', CLOSE_WRITE, false, false);
  }

  /** Leaves the files that are still being written to the job, which outlives the watch. */
  close(sawCloses: boolean): void {
    for (const path of [...this.#untouched.paths(), ...this.#files.unfinished.unclosed])
      if (this.#filter.covers(path) && !this.#filter.isStaging(path))
        this.#handOver(path, sawCloses);
    this.#untouched.close();
    this.#staged.close();
  }

  #handOver(path: string, sawCloses: boolean): void {
    const { ledger, unfinished, watches } = this.#files;
    const heirs = watches.covering(path);
    const configs = heirs.length > 0 ? heirs : [this.#config];
    const stillMs = Math.max(...configs.flatMap(({ settle, quiet = 0 }) => [settle, quiet]));
    const wait = { stillMs, mask: CLOSE_WRITE, tentative: true, origin: this.#outlet.origin };
    const stats = unfinished.has(path) ? undefined : ledger.look(path);
    if (stats && isFileOrLink(stats)) void this.#files.wait(path, stats, wait);
    // A portable backend reports a close only for a write that it has seen itself.
    if (!sawCloses || watches.missesClosesOf(path)) unfinished.stopAwaitingClose(path, stillMs);
  }

  #onLink(path: string): void {
    if (this.#passesOver(path)) return;
    const { ledger } = this.#files;
    const stats = ledger.look(path);
    const mayAwaitItsFirstByte =
      stats?.size === 0n && stats.nlink === 1n && ledger.isOpen(path) === undefined;
    if (stats && !mayAwaitItsFirstByte)
      void this.#consider(path, stats, 'found', CLOSE_WRITE, false, false);
  }

  #consider(
    path: string,
    stats: BigIntStats,
    sighting: Sighting,
    mask: number,
    isOpen: boolean,
    isFromRsync: boolean,
  ): Promise<unknown> | undefined {
    if (!isFileOrLink(stats)) return undefined;
    const { settle, quiet = 0, path: root } = this.#config;
    const { origin } = this.#outlet;
    const skip = this.#outlet.whySkip(path);
    const mustSettle = isOpen || (path !== root && looksTemporary(basename(path)));
    const stillMs = Math.max(quiet, mustSettle ? settle : 0, this.#timeIfEmpty(path, stats));
    const isFragment = isRsyncFragment(stats, isFromRsync);
    if (stillMs > 0 && !skip && !isFragment)
      return this.#files.wait(path, stats, { stillMs, mask, origin });
    const completion = { stats, sighting, mask, origin, skip, isFragment };
    return this.#files.complete(path, completion).then((run) => this.#outlet.observe(path, run));
  }

  /** An empty file may only reserve a name for a download, which its wait then finds out. */
  #timeIfEmpty(path: string, stats: BigIntStats): number {
    if (!isEmptyFile(stats)) return 0;
    const { settle } = this.#config;
    const left = timeLeftToReserve(stats, settle);
    return left === 0 && this.#files.reserved.stagingFileFor(path, stats) ? settle : left;
  }

  #passesOver(path: string): boolean {
    if (!this.#filter.isStaging(path)) return false;
    if (this.#filter.isToolFile(path)) {
      if (this.#toolFiles.has(path) || this.#toolFiles.size >= MAX_TOOL_FILES_MENTIONED)
        return true;
      this.#toolFiles.add(path);
    }
    this.#staged.track(path);
    return true;
  }
}

function isFileOrLink(stats: BigIntStats): boolean {
  return stats.isFile() || stats.isSymbolicLink();
}

/**
 * With --partial, rsync gives what it has of a file the final name, and dates it in the first second
 * of 1970. Reproducible builds use the very start of that second, so that alone proves nothing.
 */
function isRsyncFragment({ mtimeNs }: BigIntStats, isFromRsync: boolean): boolean {
  return mtimeNs < 1_000_000_000n && (mtimeNs > 0n || (mtimeNs === 0n && isFromRsync));
}
