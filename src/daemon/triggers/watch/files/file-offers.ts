import { codeOf, messageOf } from '../../../../base/errors.js';
import type { Run, TriggerEvent } from '../../../../control/protocol/trigger-event.js';
import { hasEnded } from '../../../../engine/runs/run.js';
import { RetryPause } from '../../../../engine/store/retry-pause.js';
import type { Transaction } from '../../../../engine/store/transaction.js';
import { delay } from '../../../../engine/time/timers.js';
import type { Admit, TriggerJob } from '../../trigger-job.js';
import type { FileLedger } from './file-ledger.js';

export type FileEvent = TriggerEvent & { readonly path: string };

export interface Offer {
  readonly event: FileEvent;
  readonly origin: string;
  /** Records the event as skipped for this reason. */
  readonly skip?: string | undefined;
  /** Records it as failed for this reason. */
  readonly fail?: string | undefined;
}

const ROOM_CHECK_MS = 50;
const MAX_RELEASED_AT_ONCE = 500;

const keyOf = ({ event: { type, path } }: Pick<Offer, 'event'>) => `${type} ${path}`;

/**
 * Takes a job's file events to its queue. A file does not go away when it is refused, so an event
 * that finds the queue full is stored until there is room, and one that finds the disk full waits.
 */
export class FileOffers {
  readonly #job: TriggerJob;
  readonly #ledger: FileLedger;
  /** Oldest first. */
  readonly #held = new Map<string, Offer>();
  readonly #stopped = new AbortController();
  /** The latest offer of each type and path that the disk has refused. */
  readonly #unstored = new Map<string, Offer>();
  readonly #pause = new RetryPause(this.#stopped.signal);
  #isReleasing = false;

  constructor(job: TriggerJob, ledger: FileLedger) {
    this.#job = job;
    this.#ledger = ledger;
  }

  get held(): number {
    return this.#held.size + this.#unstored.size;
  }

  /** From the store, which in a write is ahead of what is in memory. */
  holds(event: FileEvent): boolean {
    return this.#held.size > 0 && this.#job.state.get('held', keyOf({ event })) !== undefined;
  }

  resume(): void {
    const stored = [...this.#job.state.entries<Offer>('held')].flat();
    for (const [key, offer] of stored.sort(([, a], [, b]) => a.event.time - b.event.time))
      this.#held.set(key, offer);
    void this.#release();
  }

  stop(): void {
    this.#stopped.abort();
  }

  /**
   * Resolves once the event is stored, with its run if it has one yet.
   *
   * @param remember Runs first in the same write. False drops the event.
   */
  async offer(offer: Offer, remember?: (tx: Transaction) => boolean): Promise<Run | undefined> {
    const key = keyOf(offer);
    try {
      do {
        try {
          return await this.#job.consider(offer.event, (tx, admit) =>
            remember?.(tx) === false ? undefined : this.#admitOrHold(tx, offer, admit),
          );
        } catch (error) {
          this.#job.warn(`file events are being held back: ${messageOf(error)}`);
          if (this.#stopped.signal.aborted || codeOf(error) === 'NOT_RUNNING') return undefined;
          this.#unstored.set(key, offer);
          await this.#pause.wait();
        }
      } while ((this.#unstored.get(key) ?? offer) === offer);
      return undefined;
    } finally {
      if (this.#unstored.get(key) === offer) this.#unstored.delete(key);
    }
  }

  #admitOrHold(tx: Transaction, offer: Offer, admit: Admit): Run | undefined {
    const key = keyOf(offer);
    const needsRoom = !offer.skip && !offer.fail && !this.#runToJoin(offer);
    if (!needsRoom || (this.#held.size === 0 && this.#job.runs.room > 0))
      return this.#admit(tx, offer, admit);
    this.#job.state.set(tx, 'held', key, offer);
    tx.afterCommit(() => {
      this.#job.warn(`file events are being held back: ${this.#job.runs.fullQueue().message}`);
      this.#held.delete(key);
      this.#held.set(key, offer);
      void this.#release();
    });
    return undefined;
  }

  #admit(tx: Transaction, offer: Offer, admit: Admit): Run | undefined {
    const { event, origin, skip, fail } = offer;
    const joins = this.#runToJoin(offer);
    const run = admit({ source: 'watch', origin, skip, fail, joins });
    if (run && event.type === 'written' && !hasEnded(run))
      this.#ledger.noteRun(tx, event.path, run.id);
    return run;
  }

  /** A file that is written again before its turn needs no second run. */
  #runToJoin({ event: { type, path } }: Offer): Run | undefined {
    const id = type === 'written' ? this.#ledger.entry(path)?.run : undefined;
    return id === undefined ? undefined : this.#job.runs.joinable(id);
  }

  async #release(): Promise<void> {
    if (this.#isReleasing) return;
    this.#isReleasing = true;
    while (this.#held.size > 0 && !this.#stopped.signal.aborted) {
      const room = Math.min(this.#job.runs.room, MAX_RELEASED_AT_ONCE);
      const offers = this.#held.values();
      const oldest = Array.from({ length: room }, () => offers.next().value ?? []).flat();
      try {
        if (room > 0) await Promise.all(oldest.map((offer) => this.#releaseOne(offer)));
        else await delay(ROOM_CHECK_MS, this.#stopped.signal);
      } catch {
        await this.#pause.wait();
      }
    }
    this.#isReleasing = false;
  }

  async #releaseOne(offer: Offer): Promise<void> {
    const key = keyOf(offer);
    await this.#job.consider(offer.event, (tx, admit) => {
      if (this.#held.get(key) !== offer || this.#job.runs.room === 0) return;
      // First, since the run may start at once, and must not give way to its own event.
      this.#job.state.delete(tx, 'held', key);
      this.#admit(tx, offer, admit);
      tx.afterCommit(() => this.#held.get(key) === offer && this.#held.delete(key));
    });
  }
}
