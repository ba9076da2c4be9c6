import type { BigIntStats } from 'node:fs';
import { wallNow } from '../../../../base/clock.js';
import { fingerprint, lookAt } from '../../../../base/files/file-facts.js';
import type { Run, TriggerEvent } from '../../../../control/protocol/trigger-event.js';
import type { RunGate, Verdict } from '../../../../engine/runs/run-gate.js';
import type { Transaction } from '../../../../engine/store/transaction.js';
import { FsEvent } from '../../../../fs/index.js';
import type { TriggerJob } from '../../trigger-job.js';
import type { CompanionWaits } from './companion-waits.js';
import type { FileLedger } from './file-ledger.js';
import type { FileOffers } from './file-offers.js';
import type { JobWatch, JobWatches } from './job-watches.js';
import type { ReservedNames } from './reserved-names.js';
import type { UnfinishedFiles } from './unfinished-files.js';

export interface FileGateParts {
  readonly ledger: FileLedger;
  readonly unfinished: UnfinishedFiles;
  readonly reserved: ReservedNames;
  readonly offers: FileOffers;
  readonly companions: CompanionWaits;
  readonly watches: JobWatches;
  /** Whether no file is on its way to a run. */
  readonly isIdle: () => boolean;
}

/** A job as one config had it. */
interface Definition {
  readonly origin: string;
  readonly watches: readonly JobWatch[];
}

/** The kernel tells of a close a moment before it lets go of the file. */
const CLOSING = { withinMs: 50, naps: 3, napMs: 1 };
/** For a file whose watch has left the config. */
const USUAL_SETTLE_MS = 1000;
const neverChanges = new Int32Array(new SharedArrayBuffer(4));

const FILE_GONE = 'the file was gone before its run could start';
const WAIT: Verdict = { kind: 'wait', reason: 'its file is being written again' };
const NOT_WATCHED =
  "the job's action has changed, and it does not watch this path any more. Retry the run to give the path to the new action";

/** Sees to it that a run gets only complete files, and only the action that was meant for them. */
export class FileGate implements RunGate {
  readonly #job: TriggerJob;
  readonly #ledger: FileLedger;
  readonly #unfinished: UnfinishedFiles;
  readonly #reserved: ReservedNames;
  readonly #offers: FileOffers;
  readonly #companions: CompanionWaits;
  readonly #watches: JobWatches;
  readonly #isIdle: () => boolean;
  /** Newest first. They are kept while anything is waiting that may be theirs. */
  #former: Definition[] = [];

  constructor(job: TriggerJob, parts: FileGateParts) {
    this.#job = job;
    this.#ledger = parts.ledger;
    this.#unfinished = parts.unfinished;
    this.#reserved = parts.reserved;
    this.#offers = parts.offers;
    this.#companions = parts.companions;
    this.#watches = parts.watches;
    this.#isIdle = parts.isIdle;
  }

  get waiting(): number {
    return this.#unfinished.awaited.size;
  }

  /** Call it before a reload changes the job. Returns whether the present action may be needed. */
  keepDefinition(): boolean {
    const watches = [...this.#watches];
    if (watches.length > 0) this.#former.unshift({ origin: this.#job.origin, watches });
    return this.#former.length > 0;
  }

  tidy(): boolean {
    if (this.#former.length > 0 && this.#isIdle() && this.#job.runs.isEmpty) this.#former = [];
    return this.#former.length === 0;
  }

  screen(tx: Transaction, run: Run, all: readonly TriggerEvent[]): Verdict {
    const { origin, events: meant } = this.#definitionFor(run, all);
    const [only] = all.length === 1 ? meant : [];
    if (meant.length === 0) return { kind: 'skip', reason: NOT_WATCHED };
    const reason = only && this.#whyNeedless(run, only);
    // No run had that content, so it must not count as unchanged if it comes back.
    if (reason === FILE_GONE && only?.path) this.#job.forget(tx, only.path);
    if (reason) return { kind: 'skip', reason };
    const events = meant.filter((event) => !this.#setAsideIfUnfinished(tx, run, event, !only));
    if (events.length > 0) return { kind: 'run', events, origin };
    if (only) return WAIT;
    return { kind: 'skip', reason: 'its files were being written again, and get later runs' };
  }

  screenShared(run: Run, events: readonly TriggerEvent[]): Verdict {
    for (const event of events) {
      const path = event.type === 'written' ? event.path : undefined;
      if (path && (this.#unfinished.has(path) || this.#isOpen(path, event))) return WAIT;
      // Redis may have skipped the file's later run, or joined it to this one.
      if (run.events > 1 || this.#job.mayDropEvents) continue;
      // Another machine's file is not in this ledger.
      const reason = path && this.#ledger.entry(path) && this.#whyNeedless(run, event);
      if (reason) return { kind: 'skip', reason };
    }
    return { kind: 'run', events };
  }

  confirm({ attempt, host }: Run, all: readonly TriggerEvent[], isLate: boolean): Verdict {
    if (isLate && this.#isAnyReopened(all)) return WAIT;
    // Only at first, and only here: an earlier attempt may have moved it, and another machine may
    // not see it.
    if (attempt > 1 || host) return { kind: 'run', events: all };
    const events = all.filter(({ type, path }) => !(type === 'written' && path && !lookAt(path)));
    return events.length > 0 ? { kind: 'run', events } : { kind: 'skip', reason: FILE_GONE };
  }

  #isAnyReopened(events: readonly TriggerEvent[]): boolean {
    const isReopened = (path: string) =>
      this.#unfinished.has(path) ||
      (this.#ledger.isOpen(path) && this.#ledger.look(path)?.isFile());
    return events.some(({ type, path }) => type === 'written' && path && isReopened(path));
  }

  /** A file goes to the latest definition of the job that watches it. */
  #definitionFor({ origin, id }: Run, events: readonly TriggerEvent[]) {
    if (origin === undefined || origin === this.#job.origin) return { events };
    const coveredBy = (watches: readonly JobWatch[]) =>
      events.filter(({ path, mask }) => !(path && mask) || watches.some((w) => w.covers(path)));
    const covered = coveredBy([...this.#watches]);
    if (covered.length === events.length) return { events };
    const former = this.#former.find(({ watches }) => coveredBy(watches).length === events.length);
    if (former) return { events, origin: former.origin };
    if (covered.length > 0)
      this.#job.warn(
        `run ${id} leaves out ${events.length - covered.length} paths: ${NOT_WATCHED}`,
      );
    return { events: covered };
  }

  /** A run that was asked for again, or has begun its work, is never needless. */
  #whyNeedless({ id, origin, attempt }: Run, event: TriggerEvent): string | undefined {
    const { type, path } = event;
    if (type !== 'written' || !path || origin === undefined || attempt > 0) return undefined;
    const entry = this.#ledger.entry(path);
    // What is there now came after a deletion, and makes a run of its own.
    if (!entry || entry.fragment) return FILE_GONE;
    if (this.#offers.holds({ ...event, path }) && !this.#job.mayDropEvents)
      return 'the file was written again, and a later run has it';
    if (this.#companions.size > 0 && this.#companions.holds(path))
      return 'the file was written again, and a later run has it once its companion is written too';
    if (entry.run === undefined || entry.run <= id) return undefined;
    const { state } = this.#job.runs.get(entry.run) ?? {};
    return state === 'skipped' || state === 'cancelled'
      ? undefined
      : `the file was written again, and run ${entry.run} has it`;
  }

  /** A run of one file waits for it. A batch goes on without it, and the file makes a later run. */
  #setAsideIfUnfinished(
    tx: Transaction,
    run: Run,
    event: TriggerEvent,
    isInBatch: boolean,
  ): boolean {
    const { type, path, mask = FsEvent.CLOSE_WRITE } = event;
    if (type !== 'written' || !path) return false;
    if (!this.#unfinished.has(path)) {
      const isOpen = this.#isOpen(path, event);
      const stats = this.#ledger.look(path);
      if (!stats?.isFile()) return false;
      const stillMs = this.#timeToWait(tx, path, stats, isOpen);
      if (stillMs === undefined) return false;
      this.#unfinished.enter(path, stats, {
        stillMs,
        mask,
        origin: run.origin ?? this.#job.origin,
      });
    }
    if (isInBatch) this.#forgetVersion(tx, path);
    else this.#unfinished.addRun(tx, path, run.id);
    // The first release did not note which run a file has, and its close would make another.
    if (!isInBatch && !this.#ledger.entry(path)?.run) this.#ledger.noteRun(tx, path, run.id);
    this.#unfinished.save(tx, path);
    return true;
  }

  /** How long the file must be still before a run may have it. Nothing if one may have it now. */
  #timeToWait(
    tx: Transaction,
    path: string,
    stats: BigIntStats,
    isOpen: boolean | undefined,
  ): number | undefined {
    const entry = this.#ledger.entry(path);
    const hasWriter =
      (isOpen ?? this.#unfinished.unclosed.has(path)) ||
      this.#reserved.stagingFileFor(path, stats) !== undefined;
    if (!hasWriter && (!entry || entry.print === fingerprint(stats))) return undefined;
    const watches = this.#watches.covering(path);
    const settles = watches.length > 0 ? watches.map(({ settle }) => settle) : [USUAL_SETTLE_MS];
    const stillMs = Math.max(
      0,
      ...watches.map(({ quiet = 0 }) => quiet),
      ...(isOpen === undefined ? settles : []),
    );
    if (hasWriter || stillMs > 0) return stillMs;
    // It was closed again a moment ago. This run gets that version, so its event is not news.
    this.#ledger.note(tx, path, stats, 'found');
    this.#job.forget(tx, path);
    return undefined;
  }

  #forgetVersion(tx: Transaction, path: string): void {
    this.#ledger.forget(tx, path);
    this.#job.forget(tx, path);
  }

  #isOpen(path: string, { time }: TriggerEvent): boolean | undefined {
    let isOpen = this.#ledger.isOpen(path);
    for (let nap = 0; isOpen && nap < CLOSING.naps && wallNow() - time < CLOSING.withinMs; nap++) {
      Atomics.wait(neverChanges, 0, 0, CLOSING.napMs);
      isOpen = this.#ledger.isOpen(path);
    }
    return isOpen;
  }
}
