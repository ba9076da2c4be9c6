import { wallNow } from '../../../base/clock.js';
import type { Run } from '../../../control/protocol/trigger-event.js';
import type { Transaction } from '../../../engine/store/transaction.js';
import type { TriggerJob } from '../trigger-job.js';
import { isCompanion } from './awaited-names.js';
import type { FileEvent } from './files/file-offers.js';
import type { JobFiles } from './files/job-files.js';
import { RunawayDetector } from './runaway.js';
import type { WatchConfig } from './watch-config.js';

const QUICK_EVENT_MS = 50;

/** The way from one watch to its job. */
export class WatchOutlet {
  readonly #config: WatchConfig;
  readonly #job: TriggerJob;
  readonly #files: JobFiles;
  readonly #runaway: RunawayDetector;
  #lastOrigin: string | undefined;

  constructor(config: WatchConfig, job: TriggerJob, files: JobFiles, seesCloses: () => boolean) {
    this.#config = config;
    this.#job = job;
    this.#files = files;
    this.#runaway = new RunawayDetector(
      job,
      () => QUICK_EVENT_MS + (seesCloses() ? 0 : 2 * config.settle),
    );
  }

  get origin(): string {
    return this.#lastOrigin ?? this.#job.origin;
  }

  /** Whatever the watch still has to tell belongs to the job as it is now. */
  freeze(): void {
    this.#lastOrigin = this.#job.origin;
  }

  async emit(
    fields: Omit<FileEvent, 'time'>,
    remember?: (tx: Transaction) => boolean,
  ): Promise<void> {
    if (isCompanion(fields.path, this.#config.waitFor))
      return remember && this.#files.write(remember);
    const event = { ...fields, time: wallNow() };
    const offer = { event, origin: this.origin, skip: this.whySkip(event.path) };
    this.observe(event.path, await this.#files.offer(offer, remember));
  }

  whySkip(path: string): string | undefined {
    return this.#config.noLoop && this.#files.ownChanges.includes(path)
      ? "it changed during the file's own run (noLoop)"
      : undefined;
  }

  observe(path: string, run: Run | undefined): void {
    if (run && run.state !== 'skipped') this.#runaway.observe(path);
  }
}
