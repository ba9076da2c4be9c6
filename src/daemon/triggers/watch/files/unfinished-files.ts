import type { BigIntStats } from 'node:fs';
import { wallNow } from '../../../../base/clock.js';
import { fingerprint } from '../../../../base/files/file-facts.js';
import type { JobState } from '../../../../engine/store/job-state.js';
import type { Transaction } from '../../../../engine/store/transaction.js';
import { type PendingTimer, runAfter } from '../../../../engine/time/timers.js';
import type { FileLedger } from './file-ledger.js';
import { RESERVING_MS, type ReservedNames } from './reserved-names.js';

export interface Wait {
  /** How long the file must be left alone. */
  readonly stillMs: number;
  /** The inotify bits of the event to make. */
  readonly mask: number;
  readonly origin: string;
  /** It has not been seen complete, so it is dropped if the job stops watching it. */
  readonly tentative?: boolean | undefined;
  /** Another file waits for it, and it makes no event of its own. */
  readonly isCompanion?: boolean | undefined;
  /** Runs that are waiting for it. */
  readonly runs?: readonly string[] | undefined;
}

interface StoredWait extends Wait {
  readonly print: string;
  /** When it was last seen to change. */
  readonly since: number;
}

export interface WaitListener {
  /** Hears of a file that is complete or, with no stats, gone. It is to `save` it. */
  onDone(path: string, wait: Wait, stats: BigIntStats | undefined): void;
  onReserved(path: string, stagingFile: string): void;
}

const FIRST_POLL_MS = 2;
const LONGEST_POLL_MS = 1000;
/** Truncating a file by its name looks like a write, and no close follows. */
const LONGEST_UNCLOSED_MS = 3_600_000;

/**
 * Files that will count as written once nobody has them open, they have been left alone, and they
 * do not reserve a name for a download.
 */
export class UnfinishedFiles {
  /** Paths that have been written to, and not closed since, as far as events tell. */
  readonly unclosed = new Set<string>();
  /** Paths that a run is waiting for. */
  readonly awaited = new Set<string>();
  readonly #state: JobState;
  readonly #ledger: FileLedger;
  readonly #reserved: ReservedNames;
  readonly #listener: WaitListener;
  /** The files that reserved a name at the last look. */
  readonly #reserving = new Set<string>();
  readonly #waits = new Map<string, { wait: StoredWait; timer: PendingTimer | undefined }>();
  #stopped = false;

  constructor(
    state: JobState,
    ledger: FileLedger,
    reserved: ReservedNames,
    listener: WaitListener,
  ) {
    this.#state = state;
    this.#ledger = ledger;
    this.#reserved = reserved;
    this.#listener = listener;
  }

  get size(): number {
    return this.#waits.size;
  }

  /** Carries on with the waits that are stored. */
  resume(): void {
    for (const page of this.#state.entries<StoredWait>('unfinished'))
      for (const [path, wait] of page) this.#schedule(path, wait, FIRST_POLL_MS);
  }

  has(path: string): boolean {
    return this.#waits.has(path);
  }

  /** Starts the wait, or starts it again. */
  enter(path: string, stats: BigIntStats, wait: Wait): void {
    const before = this.leave(path);
    const runs = [...new Set([...(before?.runs ?? []), ...(wait.runs ?? [])])];
    const stored = { ...wait, runs, print: fingerprint(stats), since: wallNow() };
    this.#schedule(path, stored, Math.max(wait.stillMs, FIRST_POLL_MS));
  }

  /** Has a run wait for a file that is here, without starting its wait again. */
  addRun(tx: Transaction, path: string, id: string): void {
    const entry = this.#waits.get(path);
    if (!entry) return;
    const runs = [...new Set([...(entry.wait.runs ?? []), id])];
    entry.wait = { ...entry.wait, runs, tentative: false };
    this.awaited.add(path);
    // The wait itself stays, since the file is unfinished whatever becomes of the write.
    tx.track({ undo: () => this.#removeRun(path, id) });
  }

  #removeRun(path: string, id: string): void {
    const entry = this.#waits.get(path);
    const runs = entry?.wait.runs?.filter((each) => each !== id) ?? [];
    if (entry) entry.wait = { ...entry.wait, runs };
    if (runs.length === 0) this.awaited.delete(path);
  }

  /** No event will tell of the file's close, so it counts as closed once it has settled. */
  stopAwaitingClose(path: string, stillMs: number): void {
    const entry = this.#waits.get(path);
    if (this.unclosed.delete(path) && entry)
      entry.wait = { ...entry.wait, stillMs: Math.max(entry.wait.stillMs, stillMs) };
  }

  /** Changes how long each file must be left alone, counting from when it last changed. */
  retime(stillMsFor: (path: string, stillMs: number) => number): void {
    for (const [path, { wait, timer }] of this.#waits) {
      const stillMs = stillMsFor(path, wait.stillMs);
      if (stillMs === wait.stillMs) continue;
      timer?.cancel();
      this.#schedule(path, { ...wait, stillMs }, FIRST_POLL_MS);
    }
  }

  leave(path: string): Wait | undefined {
    const { wait, timer } = this.#waits.get(path) ?? {};
    timer?.cancel();
    this.#waits.delete(path);
    this.awaited.delete(path);
    if (wait) this.#reserving.delete(path);
    return wait;
  }

  /** Stores the path's wait, or that it has none. */
  save(tx: Transaction, path: string): void {
    const wait = this.#waits.get(path)?.wait;
    if (wait) this.#state.set(tx, 'unfinished', path, wait);
    else this.#state.delete(tx, 'unfinished', path);
  }

  stop(): void {
    this.#stopped = true;
    for (const { timer } of this.#waits.values()) timer?.cancel();
  }

  #schedule(path: string, wait: StoredWait, ms: number, pollMs = FIRST_POLL_MS): void {
    const check = () => this.#check(path, pollMs);
    const timer = this.#stopped ? undefined : runAfter(ms, check);
    this.#waits.set(path, { wait, timer });
    if (wait.runs?.length) this.awaited.add(path);
  }

  #check(path: string, pollMs: number): void {
    const wasReserving = this.#reserving.has(path);
    const before = this.leave(path) as StoredWait;
    const isOpen = this.#ledger.isOpen(path);
    const stats = this.#ledger.look(path);
    const time = wallNow();
    const print = stats ? fingerprint(stats) : '';
    const since = print === before.print ? Math.min(before.since, time) : time;
    const wait = { ...before, print, since };
    const hasWriter = isOpen ?? (this.unclosed.has(path) && time - since < LONGEST_UNCLOSED_MS);
    const stagingFile = stats && this.#reserved.stagingFileFor(path, stats);
    if (stagingFile) this.#reserving.add(path);
    if (stagingFile && !wasReserving) this.#listener.onReserved(path, stagingFile);
    // A download that is cancelled may lose its staging file first, and then the empty one.
    const mayGo = stagingFile || (wasReserving && print === before.print);
    const left = mayGo ? RESERVING_MS : since + wait.stillMs - time;
    if (stats && (hasWriter || left > 0)) {
      this.#schedule(path, wait, Math.max(left, pollMs), Math.min(2 * pollMs, LONGEST_POLL_MS));
      return;
    }
    this.unclosed.delete(path);
    this.#listener.onDone(path, wait, stats);
  }
}
