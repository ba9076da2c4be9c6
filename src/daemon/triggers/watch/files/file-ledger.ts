import { type BigIntStats, realpathSync } from 'node:fs';
import { fingerprint, isWithin, lookAt, lookThrough } from '../../../../base/files/file-facts.js';
import type { JobState } from '../../../../engine/store/job-state.js';
import type { Transaction } from '../../../../engine/store/transaction.js';
import { isBeingWritten } from '../../../../linux/index.js';
import { contentInVolume, lookThroughVolume } from '../volume-layout.js';

/** How we came to think a file complete: we saw it closed, or it was moved in or come across. */
export type Sighting = 'closed' | 'found';

export interface LedgerEntry {
  readonly print: string;
  /** Its close has not been seen, and if that comes it is not news. */
  readonly early: boolean;
  /** The latest run that was made for the path. */
  readonly run?: string | undefined;
  /** It was there when the watch began. An event for it may still have been on its way. */
  readonly stock?: true | undefined;
  /** It is what a transfer left when it was cut off. */
  readonly fragment?: true | undefined;
  /** For a companion: the names of the files whose runs this version of it has set off. */
  readonly usedBy?: readonly string[] | undefined;
}

/**
 * Remembers each file as it was when it last made a run, so that one version of it makes only one.
 * Kubernetes writes every file of a volume anew when one changes, so there a version is a content.
 */
export class FileLedger {
  readonly #state: JobState;
  readonly #isWatchedPath: (path: string) => boolean;
  /** Until it is set, no file pays for being asked whether it is in a volume. */
  #hasVolumes = false;

  constructor(state: JobState, isWatchedPath: (path: string) => boolean) {
    this.#state = state;
    this.#isWatchedPath = isWatchedPath;
  }

  resume(): void {
    this.#hasVolumes ||= !this.#state.subjects('volume').next().done;
  }

  expectVolumes(): void {
    this.#hasVolumes = true;
  }

  /** A watched path may be a link, and then it is the target that changes. */
  look(path: string): BigIntStats | undefined {
    return this.#isWatchedPath(path) ? lookThrough(path) : lookThroughVolume(path);
  }

  /** Whether the file is open for writing, if that can be known. */
  isOpen(path: string): boolean | undefined {
    try {
      return isBeingWritten(this.#isWatchedPath(path) ? realpathSync.native(path) : path);
    } catch {
      return undefined;
    }
  }

  entry(path: string): LedgerEntry | undefined {
    return this.#state.get<LedgerEntry>('file', path);
  }

  /** `undefined` for a file that is not in the ledger. */
  hasChanged(path: string, stats: BigIntStats): boolean | undefined {
    const entry = this.entry(path);
    if (!entry) return undefined;
    const noted = this.#notedContent(path);
    return noted ? noted !== contentInVolume(path) : entry.print !== fingerprint(stats);
  }

  /** Notes the file, and returns whether it is news. */
  note(tx: Transaction, path: string, stats: BigIntStats, sighting: Sighting): boolean {
    const before = this.entry(path);
    const print = fingerprint(stats);
    const isSame = before?.print === print && !before.stock;
    const isOtherContent = this.#noteContent(tx, path);
    const usedBy = isSame ? before.usedBy : undefined;
    if (!isSame || sighting === 'closed')
      this.#set(tx, path, { print, early: sighting !== 'closed', run: before?.run, usedBy });
    return !before || (isOtherContent ?? (!isSame || (sighting === 'closed' && !before.early)));
  }

  noteStock(tx: Transaction, path: string, stats: BigIntStats): void {
    const [before, print] = [this.entry(path), fingerprint(stats)];
    if (before?.print !== print)
      this.#set(tx, path, { print, early: false, run: before?.run, stock: true });
  }

  /** Takes what a volume's file holds as dealt with. */
  noteVolumeStock(tx: Transaction, path: string, stats: BigIntStats): void {
    this.noteStock(tx, path, stats);
    this.#noteContent(tx, path);
  }

  noteFragment(tx: Transaction, path: string, stats: BigIntStats): void {
    this.#set(tx, path, { print: fingerprint(stats), early: true, fragment: true });
  }

  noteRun(tx: Transaction, path: string, run: string): void {
    const entry = this.entry(path);
    if (entry && entry.run !== run) this.#set(tx, path, { ...entry, run });
  }

  noteUse(tx: Transaction, companion: string, name: string): void {
    const entry = this.entry(companion);
    if (entry) this.#set(tx, companion, { ...entry, usedBy: [...(entry.usedBy ?? []), name] });
  }

  forget(tx: Transaction, path: string): void {
    this.#state.delete(tx, 'file', path);
    if (this.#hasVolumes) this.#state.delete(tx, 'volume', path);
  }

  /** The paths in the ledger that are no longer there, a page at a time. */
  *missing(under: string): Generator<string[]> {
    for (const paths of this.#state.subjects('file'))
      yield paths.filter((path) => isWithin(path, under) && !lookAt(path));
  }

  #notedContent(path: string): string | undefined {
    return this.#hasVolumes ? this.#state.get<string>('volume', path) : undefined;
  }

  /** Returns whether it differs from what was noted, if both are known. */
  #noteContent(tx: Transaction, path: string): boolean | undefined {
    if (!this.#hasVolumes) return undefined;
    const [before, content] = [this.#notedContent(path), contentInVolume(path)];
    if (content && content !== before) this.#state.set(tx, 'volume', path, content);
    else if (before && !content) this.#state.delete(tx, 'volume', path);
    return before && content ? before !== content : undefined;
  }

  #set(tx: Transaction, path: string, entry: LedgerEntry): void {
    this.#state.set(tx, 'file', path, entry);
  }
}
