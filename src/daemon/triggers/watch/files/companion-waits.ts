import type { BigIntStats } from 'node:fs';
import { basename } from 'node:path';
import { wallNow } from '../../../../base/clock.js';
import { fingerprint } from '../../../../base/files/file-facts.js';
import { formatExactDuration } from '../../../../base/text/units.js';
import type { Transaction } from '../../../../engine/store/transaction.js';
import { type PendingTimer, runAfter, runAt } from '../../../../engine/time/timers.js';
import type { TriggerJob } from '../../trigger-job.js';
import { companionsOf, isCompanion } from '../awaited-names.js';
import type { FileLedger } from './file-ledger.js';
import type { Offer } from './file-offers.js';
import type { JobWatches } from './job-watches.js';
import type { UnfinishedFiles } from './unfinished-files.js';

export interface CompanionWaitParts {
  readonly ledger: FileLedger;
  readonly unfinished: UnfinishedFiles;
  readonly watches: JobWatches;
  offer(offer: Offer, remember: (tx: Transaction) => boolean): Promise<unknown>;
  /** Has a file that no event may tell of count as written, once it has been still for so long. */
  settle(path: string, stats: BigIntStats, stillMs: number): void;
}

/** A watch's `waitFor` and `maxWait`, for one file. */
interface Terms {
  readonly companions: readonly string[];
  readonly maxWait: number;
}

/** Its terms are for when no watch covers the file any more. */
interface Hold extends Offer, Terms {
  /** The wait is over. It stays stored, so that a late companion is not taken for the next version's. */
  readonly hasFailed?: true;
  /** A companion that was written before this time is that of the version which failed. */
  readonly freshFrom?: number | undefined;
}

const MARK = 'awaiting';
const DEFAULT_MAX_WAIT_MS = 3_600_000;
const POLL_MS = 1000;

/** Holds the `written` event of each file until its companions are written too, or the time is up. */
export class CompanionWaits {
  readonly #job: TriggerJob;
  readonly #parts: CompanionWaitParts;
  readonly #held = new Map<string, { hold: Hold; timer?: PendingTimer; notBefore: number }>();
  /** For each companion, the files that wait for it. */
  readonly #waiters = new Map<string, Set<string>>();
  #hasStopped = false;

  constructor(job: TriggerJob, parts: CompanionWaitParts) {
    this.#job = job;
    this.#parts = parts;
  }

  get size(): number {
    return this.#held.size;
  }

  /** From the store, which in a write is ahead of what is in memory. */
  holds(path: string): boolean {
    const hold = this.#stored(path);
    return hold !== undefined && !hold.hasFailed;
  }

  isCompanion(path: string): boolean {
    if (this.#waiters.has(path)) return true;
    for (const watch of this.#parts.watches)
      if (isCompanion(path, watch.config.waitFor) && watch.covers(path)) return true;
    return false;
  }

  resume(): void {
    for (const page of this.#job.state.entries<Hold>(MARK))
      for (const [path, hold] of page) if (!hold.hasFailed) this.#keep(path, hold);
  }

  /** Call it when the job's watches have changed. */
  review(): void {
    for (const [path, { hold }] of [...this.#held]) this.#keep(path, hold);
  }

  stop(): void {
    this.#hasStopped = true;
    for (const { timer } of this.#held.values()) timer?.cancel();
  }

  /** For a new version of a file, in the write that notes it. Returns whether its event has to wait. */
  hold(tx: Transaction, offer: Offer): boolean {
    const { path } = offer.event;
    const terms = this.#termsFor(path) ?? this.#held.get(path)?.hold;
    const { companions = [], maxWait = 0 } = terms ?? {};
    if (companions.length === 0 && !this.#held.has(path)) return false;
    const { hasFailed, freshFrom } = this.#stored(path) ?? {};
    const writtenAt = hasFailed && this.#changedAt(path);
    const hold = {
      ...offer,
      companions,
      maxWait,
      freshFrom: writtenAt ? writtenAt - maxWait : freshFrom,
    };
    if (companions.every((each) => this.#isReady(each, hold))) {
      this.#release(tx, path, companions);
      return false;
    }
    this.#job.state.set(tx, MARK, path, hold);
    tx.afterCommit(() => this.#keep(path, hold));
    return true;
  }

  /** For any file, in the write that notes it. */
  onWritten(tx: Transaction, path: string): void {
    // A hold that this same write makes is looked at in any case.
    if (this.#held.size === 0) return;
    tx.afterCommit(() => {
      for (const each of [path, ...(this.#waiters.get(path) ?? [])]) this.#lookSoon(each);
    });
  }

  /** For a file that has gone. */
  drop(tx: Transaction, path: string): void {
    if (this.#stored(path)) this.#release(tx, path, []);
  }

  #stored(path: string): Hold | undefined {
    return this.#job.state.get<Hold>(MARK, path);
  }

  #changedAt(path: string): number {
    return Number(this.#parts.ledger.look(path)?.ctimeMs ?? 0);
  }

  #termsFor(path: string): Terms | undefined {
    const { watches } = this.#parts;
    // Most jobs have no `waitFor`, and must not pay for it with each file.
    if (!this.#held.has(path) && ![...watches].some(({ config }) => config.waitFor))
      return undefined;
    const configs = watches.covering(path);
    if (configs.length === 0) return undefined;
    const waits = configs.map(({ waitFor, maxWait = DEFAULT_MAX_WAIT_MS }) =>
      waitFor ? maxWait : 0,
    );
    const companions = new Set(configs.flatMap(({ waitFor }) => companionsOf(path, waitFor)));
    return { companions: [...companions], maxWait: Math.max(...waits) };
  }

  #keep(path: string, given: Hold): void {
    const hold = { ...given, ...this.#termsFor(path) };
    this.#forget(path);
    this.#held.set(path, { hold, notBefore: 0 });
    for (const each of hold.companions)
      this.#waiters.set(each, (this.#waiters.get(each) ?? new Set<string>()).add(path));
    this.#lookSoon(path);
  }

  #forget(path: string): void {
    const { hold, timer } = this.#held.get(path) ?? {};
    timer?.cancel();
    this.#held.delete(path);
    for (const each of hold?.companions ?? []) {
      this.#waiters.get(each)?.delete(path);
      if (this.#waiters.get(each)?.size === 0) this.#waiters.delete(each);
    }
  }

  #release(tx: Transaction, path: string, used: readonly string[]): void {
    for (const each of used) this.#parts.ledger.noteUse(tx, each, basename(path));
    this.#job.state.delete(tx, MARK, path);
    tx.afterCommit(() => this.#forget(path));
  }

  #lookSoon(path: string, at?: number): void {
    const entry = this.#held.get(path);
    if (!entry || this.#hasStopped) return;
    const look = () => this.#look(path);
    entry.timer?.cancel();
    entry.timer = at === undefined ? runAfter(0, look) : runAt(at, look);
  }

  #look(path: string): void {
    const entry = this.#held.get(path);
    if (!entry) return;
    const { event, origin, companions, maxWait } = entry.hold;
    const { ledger, watches } = this.#parts;
    for (const each of [path, ...companions])
      entry.notBefore = Math.max(entry.notBefore, this.#settleIfUnnoted(each, path));
    const missing = companions.filter((each) => !this.#isReady(each, entry.hold));
    const deadline = Math.max(event.time + maxWait, entry.notBefore);
    const isGone = !ledger.look(path);
    const isOver = this.#isAsNoted(path) && (missing.length === 0 || wallNow() >= deadline);
    const isWatched = companions.every((each) => watches.wants(each));
    const isCalm = !isGone && !isOver && isWatched && wallNow() < deadline;
    this.#lookSoon(path, isCalm ? deadline : wallNow() + POLL_MS);
    if (!isGone && !isOver) return;
    const fail = missing.length > 0 ? this.#explain(missing, maxWait) : undefined;
    const offer = { event: fail ? { ...event, missing } : event, origin, fail };
    void this.#parts.offer(offer, (tx) => {
      // A later version of the file, or a companion, may have been on its way to the disk.
      const isSame = this.holds(path) && this.#stored(path)?.event.time === event.time;
      if (!isSame || missing.some((each) => this.#isReady(each, entry.hold))) return false;
      this.#release(tx, path, isGone || fail ? [] : companions);
      if (fail && !isGone) this.#job.state.set(tx, MARK, path, { ...entry.hold, hasFailed: true });
      return !isGone;
    });
  }

  /** It came while nothing was watching, or its event is yet to be read. Returns by when it should count. */
  #settleIfUnnoted(path: string, heldPath: string): number {
    const { ledger, unfinished, watches, settle } = this.#parts;
    const stats = ledger.look(path);
    if (!stats || stats.isDirectory() || unfinished.has(path)) return 0;
    if (ledger.entry(path)?.print === fingerprint(stats)) return 0;
    const times = watches.covering(heldPath).flatMap((each) => [each.settle, each.quiet ?? 0]);
    const stillMs = times.length > 0 ? Math.max(...times) : POLL_MS;
    settle(path, stats, stillMs);
    return wallNow() + stillMs + POLL_MS;
  }

  /** Whether the version that last counted as written is there, and is being left alone. */
  #isAsNoted(path: string): boolean {
    const { ledger, unfinished } = this.#parts;
    const [entry, stats] = [ledger.entry(path), ledger.look(path)];
    if (!entry || entry.fragment || !stats || unfinished.has(path)) return false;
    return entry.print === fingerprint(stats);
  }

  /** Yesterday's checksum says nothing of today's file. */
  #isReady(companion: string, { event: { path }, freshFrom }: Hold): boolean {
    const { usedBy = [] } = this.#parts.ledger.entry(companion) ?? {};
    if (freshFrom !== undefined && this.#changedAt(companion) < freshFrom) return false;
    return !usedBy.includes(basename(path)) && this.#isAsNoted(companion);
  }

  #explain(missing: readonly string[], maxWait: number): string {
    const whatOf = (path: string) => {
      if (this.#isAsNoted(path)) return 'is that of an earlier version, and was not written again';
      return this.#parts.ledger.look(path) ? 'was not finished' : 'did not come';
    };
    const faults = missing.map((path) => `${basename(path)} ${whatOf(path)}`).join(', and ');
    return `${faults} within ${formatExactDuration(maxWait)} (waitFor)`;
  }
}
