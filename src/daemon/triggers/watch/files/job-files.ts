import type { BigIntStats } from 'node:fs';
import { wallNow } from '../../../../base/clock.js';
import type { FilesStatus } from '../../../../control/protocol/report-types.js';
import type { Run, TriggerEvent } from '../../../../control/protocol/trigger-event.js';
import type { Transaction } from '../../../../engine/store/transaction.js';
import { FsEvent } from '../../../../fs/index.js';
import type { TriggerJob } from '../../trigger-job.js';
import type { JobPart } from '../../trigger-kind.js';
import { CompanionWaits } from './companion-waits.js';
import { FileGate } from './file-gate.js';
import { FileLedger, type Sighting } from './file-ledger.js';
import { FileOffers, type Offer } from './file-offers.js';
import { type JobWatch, JobWatches } from './job-watches.js';
import { OwnChanges } from './own-changes.js';
import { ReservedNames } from './reserved-names.js';
import { UnfinishedFiles, type Wait } from './unfinished-files.js';

export interface Completion extends Omit<Offer, 'event'> {
  readonly stats: BigIntStats;
  readonly sighting: Sighting;
  readonly mask: number;
  /** It is what rsync left of a file when it was cut off, and makes no event. */
  readonly isFragment?: boolean | undefined;
}

const LATEST_EVENT_MS = 10_000;
const MAX_PROBLEMS_SHOWN = 10;

/**
 * All that a job owes for files between their events and their runs. It belongs to the job, and not
 * to a watch, so that a reload which replaces the watch loses none of it.
 */
export class JobFiles implements JobPart {
  readonly watches = new JobWatches();
  readonly reserved = new ReservedNames((path) => this.watches.wants(path));
  readonly ledger: FileLedger;
  readonly unfinished: UnfinishedFiles;
  readonly gate: FileGate;
  readonly ownChanges = new OwnChanges();
  readonly #job: TriggerJob;
  readonly #offers: FileOffers;
  readonly #companions: CompanionWaits;
  /** The latest for each path that is on its way to the disk. */
  readonly #completions = new Map<string, Completion>();
  readonly #work = new Set<Promise<unknown>>();

  constructor(job: TriggerJob) {
    this.#job = job;
    this.ledger = new FileLedger(job.state, (path) => this.watches.hasRoot(path));
    this.unfinished = new UnfinishedFiles(job.state, this.ledger, this.reserved, {
      onDone: (path, wait, stats) => this.#onWaitOver(path, wait, stats),
      onReserved: (path, stagingFile) =>
        job.info(
          `${path} is empty, and does not count as written while ${stagingFile} is beside it`,
        ),
    });
    this.#offers = new FileOffers(job, this.ledger);
    const { ledger, unfinished, reserved, watches } = this;
    const offers = this.#offers;
    const companions = new CompanionWaits(job, {
      ...{ ledger, unfinished, watches },
      offer: (offer, remember) => this.offer(offer, remember),
      settle: (path, stats, stillMs) => {
        const isCompanion = companions.isCompanion(path);
        const wait = { stillMs, mask: FsEvent.CLOSE_WRITE, origin: job.origin, isCompanion };
        void this.wait(path, stats, wait);
      },
    });
    this.#companions = companions;
    const isIdle = () => this.isIdle;
    this.gate = new FileGate(job, {
      ledger,
      unfinished,
      reserved,
      watches,
      offers,
      companions,
      isIdle,
    });
  }

  get isIdle(): boolean {
    return this.#work.size + this.#offers.held + this.unfinished.size + this.#companions.size === 0;
  }

  /** Nothing for a job that has no watch, and nothing left from one. */
  status(): { files?: FilesStatus } {
    if (this.watches.size === 0 && this.isIdle) return {};
    const problems = [...this.watches].flatMap((watch) => watch.problems());
    const more = problems.length - MAX_PROBLEMS_SHOWN;
    if (more > 0) problems.splice(MAX_PROBLEMS_SHOWN, more, `${more} more paths are not watched`);
    const [{ held }, awaiting] = [this.#offers, this.#companions.size || undefined];
    return { files: { unfinished: this.unfinished.size, awaiting, held, problems } };
  }

  beforeChange(): boolean {
    return this.gate.keepDefinition();
  }

  resume(): void {
    this.ledger.resume();
    this.unfinished.resume();
    this.#offers.resume();
    this.#companions.resume();
  }

  /** What is waiting stays on disk. */
  async stop(): Promise<void> {
    this.unfinished.stop();
    this.#offers.stop();
    this.#companions.stop();
    while (this.#work.size > 0) await Promise.all(this.#work);
  }

  /** Its `quiet` holds for the files that are already waiting too. */
  addWatch(watch: JobWatch): void {
    this.watches.add(watch);
    this.#companions.review();
    this.unfinished.retime((path, stillMs) =>
      watch.covers(path)
        ? Math.max(
            Math.min(stillMs, watch.config.settle),
            ...this.watches.covering(path).map(({ quiet = 0 }) => quiet),
          )
        : stillMs,
    );
  }

  onAttempt(events: readonly TriggerEvent[], over: Promise<unknown>): void {
    const settles = [...this.watches].flatMap(({ config }) => (config.noLoop ? config.settle : []));
    if (settles.length === 0) return;
    const keepMs = LATEST_EVENT_MS + 2 * Math.max(...settles);
    this.ownChanges.count(events, 1, keepMs);
    void over.then(() => this.ownChanges.count(events, -1, keepMs));
  }

  /** For any event but `written`. */
  offer(offer: Offer, remember?: (tx: Transaction) => boolean): Promise<Run | undefined> {
    return this.during(this.#offers.offer(offer, remember));
  }

  /** Makes a `written` event, unless this version of the file has had one. */
  complete(path: string, completion: Completion): Promise<Run | undefined> {
    return this.#complete(path, completion, this.unfinished.leave(path));
  }

  /** Makes a `written` event once the file is closed and has been left alone. */
  wait(path: string, stats: BigIntStats, wait: Wait): Promise<void> {
    this.unfinished.enter(path, stats, wait);
    return this.write((tx) => this.unfinished.save(tx, path));
  }

  /** For a path that has been deleted or moved away. */
  forget(path: string): Promise<void> {
    const wait = this.unfinished.leave(path);
    this.unfinished.unclosed.delete(path);
    return this.write((tx) => {
      this.ledger.forget(tx, path);
      this.#companions.drop(tx, path);
      if (wait) this.#endWait(tx, path, wait);
    });
  }

  write(change: (tx: Transaction) => unknown): Promise<void> {
    return this.during(
      this.#job.write(change).then(
        () => {},
        (error) => this.#job.warn(error),
      ),
    );
  }

  /** The job is not idle, and does not stop, until the work is over. It must not reject. */
  during<T>(work: Promise<T>): Promise<T> {
    this.#work.add(work);
    void work.then(() => this.#work.delete(work));
    return work;
  }

  #onWaitOver(path: string, wait: Wait, stats: BigIntStats | undefined): void {
    const { mask, origin, tentative } = wait;
    const isOwed = !tentative || this.watches.covering(path).length > 0;
    if (stats && isOwed && !stats.isDirectory())
      void this.#complete(path, { stats, sighting: 'found', mask, origin }, wait);
    else void this.write((tx) => this.#endWait(tx, path, wait));
  }

  #endWait(tx: Transaction, path: string, { runs = [] }: Wait): void {
    this.unfinished.save(tx, path);
    for (const id of runs) this.#job.runs.wake(tx, id);
  }

  #complete(path: string, given: Completion, wait: Wait | undefined): Promise<Run | undefined> {
    const { stats, mask, origin, skip } = given;
    const sighting = this.#completions.get(path)?.sighting === 'closed' ? 'closed' : given.sighting;
    const completion = { ...given, sighting };
    const written = { event: { type: 'written', path, mask, time: wallNow() }, origin, skip };
    const remember = (tx: Transaction) => {
      if (this.#completions.get(path) !== completion) return false;
      if (!completion.isFragment) {
        const isNews = this.ledger.note(tx, path, stats, sighting);
        this.#companions.onWritten(tx, path);
        if (!isNews || wait?.isCompanion || this.#companions.isCompanion(path)) return false;
        return skip !== undefined || !this.#companions.hold(tx, written);
      }
      this.ledger.noteFragment(tx, path, stats);
      this.#job.warn(
        `${path} is dated the start of 1970, which is how rsync --partial marks a file that it did not finish, so it does not count as written. If it is whole, touch it`,
      );
      return false;
    };
    const offer = async () => {
      const run = await this.#offers.offer(written, remember);
      if (this.#completions.get(path) === completion) this.#completions.delete(path);
      // Only now, so that a crash leaves the wait or the run, and never neither.
      if (wait) await this.write((tx) => this.#endWait(tx, path, wait));
      return run;
    };
    this.#completions.set(path, completion);
    return this.during(offer());
  }
}
