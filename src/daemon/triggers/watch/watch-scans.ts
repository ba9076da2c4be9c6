import type { BigIntStats } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Transaction } from '../../../engine/store/transaction.js';
import { FsEvent, maskNames } from '../../../fs/index.js';
import type { JobFiles } from './files/job-files.js';
import { type FoundFile, filesUnder } from './files-under.js';
import type { PathFilter } from './path-filter.js';
import type { WatchConfig } from './watch-config.js';
import { rawMask } from './watch-events.js';
import type { WatchOutlet } from './watch-outlet.js';
import type { WrittenFiles } from './written-files.js';

const { CREATE, MODIFY, CLOSE_WRITE, DELETE, MOVED_TO } = FsEvent;

/** Compares a watched tree with the job's ledger, for what no event will tell. */
export class WatchScans {
  readonly #config: WatchConfig;
  readonly #files: JobFiles;
  readonly #filter: PathFilter;
  readonly #outlet: WatchOutlet;
  readonly #written: WrittenFiles | undefined;
  readonly #raw: number;
  #stopped = false;

  constructor(
    config: WatchConfig,
    files: JobFiles,
    filter: PathFilter,
    outlet: WatchOutlet,
    written: WrittenFiles | undefined,
  ) {
    this.#config = config;
    this.#files = files;
    this.#filter = filter;
    this.#outlet = outlet;
    this.#written = written;
    this.#raw = rawMask(config.events);
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Takes what is there now as already dealt with. */
  async takeStock(): Promise<void> {
    const { ledger } = this.#files;
    for (const page of this.#pages(this.#config.path))
      await this.#files.write((tx) =>
        page.map(([path, stats]) => ledger.noteStock(tx, path, stats)),
      );
  }

  /**
   * Makes events for the files that the ledger does not know as they are. Returns whether it got to
   * the end.
   */
  async findNews(top: string): Promise<boolean> {
    for (const page of this.#pages(top)) {
      if (this.#stopped) return false;
      await this.#reportNews(page);
    }
    return true;
  }

  /** The same for a folder that was renamed. It is not stopped, since no later watch would do it. */
  async findMoved(folder: string): Promise<void> {
    for (const page of this.#pages(folder)) await this.#reportNews(page);
  }

  /** Drops from the ledger what went while nobody was watching. */
  async forgetMissing(report: boolean): Promise<void> {
    const { ledger } = this.#files;
    const forget = (path: string) => {
      // It may have come back, and been noted, since the page was read.
      const remember = (tx: Transaction) => {
        const isMissing = !ledger.look(path);
        if (isMissing) ledger.forget(tx, path);
        return isMissing;
      };
      const isSeen = () => this.#filter.covers(path) && !this.#filter.isVolumeInternal(path);
      return report && this.#raw & DELETE && isSeen()
        ? this.#outlet.emit({ type: 'delete', path, mask: DELETE }, remember)
        : this.#files.write(remember);
    };
    for (const paths of ledger.missing(this.#config.path)) {
      await Promise.all([...paths.map(forget), nextTurn()]);
      if (this.#stopped) return;
    }
  }

  #reportNews(page: readonly FoundFile[]): Promise<unknown> {
    const stored = page.map(([path, stats]) => this.#reportIfNews(path, stats));
    return Promise.all([...stored, nextTurn()]);
  }

  #reportIfNews(path: string, stats: BigIntStats): Promise<unknown> | undefined {
    const { ledger, unfinished } = this.#files;
    const changed = ledger.hasChanged(path, stats);
    if (changed === false || unfinished.has(path)) return undefined;
    if (this.#written) return this.#written.onFound(path, stats);
    const bits = this.#raw & (MODIFY | CLOSE_WRITE | (changed ? 0 : CREATE | MOVED_TO));
    const mask = bits & -bits;
    const type = maskNames(mask)[0]?.toLowerCase();
    const remember = (tx: Transaction) => ledger.note(tx, path, stats, 'found');
    return type ? this.#outlet.emit({ type, path, mask }, remember) : this.#files.write(remember);
  }

  #pages(top: string): Generator<FoundFile[]> {
    return filesUnder(top, this.#files.ledger.look(top), this.#filter, this.#config.recursive);
  }
}
