import { randomUUID } from 'node:crypto';
import { now, wallNow } from '../../../base/clock.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import type { Handover } from '../../local/handover-table.js';
import type { Run } from '../../runs/run.js';
import { skipped } from '../../runs/run-steps.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import {
  type Admission,
  commitBatch,
  type ForwardedRun,
  forgetBatch,
  stageBatch,
} from '../scripts/forwarding.js';
import { queueOf } from '../scripts/script.js';
import { admissionOf, isLaned } from './admission.js';
import { encodeData, runOptions } from './stored-run.js';

const MAX_RUNS = 500;
const BYTES_BESIDE_PAYLOAD = 256;
const LEAST_BYTES = 16 * 2 ** 10;
const MOST_BYTES = 2 ** 20;
/** Results and listings share the link, so a batch should not hold it for much longer. */
const BATCH_MS = 500;
const STAGED_MS = 600_000;

/**
 * Moves runs from this machine's store to Redis, each exactly once. A batch is noted on disk before
 * it is committed, so after a crash or a lost answer it is that same commit which is asked for again.
 */
export class Forwarder {
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #served: ServedJobs;
  /** The jobs that may have runs to forward, in the order of their turns. */
  readonly #waiting = new Set<string>();
  /** Batches that Redis has yet to be told to forget, with their queues. */
  readonly #finished = new Map<string, string>();
  #batchBytes = LEAST_BYTES;
  #working: Promise<void> | undefined;
  #mayStage = false;
  /** After a failure, until the next beat. */
  #isResting = true;

  constructor(redis: RedisConnection, parts: RedisQueueParts, served: ServedJobs) {
    this.#redis = redis;
    this.#parts = parts;
    this.#served = served;
    for (const job of parts.runs.jobNames()) if (parts.handovers.get(job)) this.#waiting.add(job);
  }

  /** Resolves when it has nothing to do, or can do nothing. */
  get idle(): Promise<void> | undefined {
    return this.#working;
  }

  notify(job: string): void {
    this.#waiting.add(job);
    this.#work();
  }

  resume({ isFull }: { isFull: boolean }): void {
    this.#isResting = false;
    this.#mayStage = !isFull;
    for (const [batch, queue] of this.#finished) this.#forget(queue, batch);
    this.#work();
  }

  #work(): void {
    this.#working ??= (async () => {
      // The runs of one commit go together.
      await new Promise(setImmediate);
      for (let job = this.#nextJob(); job !== undefined; job = this.#nextJob()) {
        this.#waiting.delete(job);
        try {
          if (await this.#forwardBatch(job)) this.#waiting.add(job);
        } catch (error) {
          if (codeOf(error) === 'STORE_FAILED') this.#parts.log.trouble(messageOf(error));
          this.#waiting.add(job);
          this.#batchBytes = LEAST_BYTES;
          this.#isResting = true;
        }
      }
      this.#working = undefined;
    })();
  }

  #nextJob(): string | undefined {
    if (this.#isResting || !this.#redis.isConnected) return undefined;
    for (const job of this.#waiting)
      if (this.#mayStage || this.#parts.handovers.get(job)) return job;
    return undefined;
  }

  /** Returns whether there may be more. */
  async #forwardBatch(job: string): Promise<boolean> {
    const { handovers, runs } = this.#parts;
    const unsettled = handovers.get(job);
    if (unsettled) {
      await this.#commit(job, unsettled, this.#stillForwarding(unsettled.ids));
      return true;
    }
    const isShared = this.#served.get(job)?.job.isShared;
    const most = Math.min(Math.ceil(this.#batchBytes / BYTES_BESIDE_PAYLOAD), MAX_RUNS);
    const batch = isShared ? runs.oldest(job, 'forwarding', most, this.#batchBytes) : [];
    const fleetNow = this.#redis.clock.now();
    const notMissed = batch.filter(({ missedRun, event }) => missedRun && event.time > fleetNow);
    if (notMissed.length > 0) await this.#restore(notMissed);
    else if (batch.length > 0) await this.#send(job, batch);
    return batch.length > 0;
  }

  /** Only a clock that is ahead has missed these, so each becomes the run that it stood for. */
  #restore(records: readonly Run[]): Promise<void> {
    const { database, runs } = this.#parts;
    return database.write((tx) => {
      for (const record of this.#stillForwarding(records.map(({ id }) => id))) {
        const { missedRun: id = '', reason: _, ...run } = record;
        runs.delete(tx, record);
        if (!runs.get(id)) runs.put(tx, { ...run, id, at: run.event.time, waitsFor: 'date' });
      }
    });
  }

  async #send(job: string, staged: readonly Run[]): Promise<void> {
    const { database, handovers } = this.#parts;
    const [queue, batch, ids] = [queueOf(job), randomUUID(), staged.map(({ id }) => id)];
    const texts = this.#byFleetClock(staged).map((run) =>
      encodeData({
        run: { ...run, state: run.missedRun ? 'skipped' : 'queued', rules: undefined },
        isLaned: isLaned(run),
      }),
    );
    let runs: Run[];
    try {
      const sentAt = now();
      await this.#redis.run('runs', stageBatch, { queue, batch, ids, keepMs: STAGED_MS }, ...texts);
      const bytes = texts.reduce((sum, text) => sum + text.length, 0);
      this.#fitBatchesTo(bytes, now() - sentAt - this.#redis.roundTripMs);
      // Up to this write, a run can be cancelled here.
      runs = await database.write((tx) => {
        const left = this.#stillForwarding(ids);
        handovers.set(tx, job, { batch, ids: left.map(({ id }) => id) });
        return left;
      });
    } catch (error) {
      this.#forget(queue, batch);
      throw error;
    }
    await this.#commit(job, { batch, ids }, runs);
  }

  async #commit(job: string, { batch }: Handover, runs: readonly Run[]): Promise<void> {
    const { database, handovers, history } = this.#parts;
    const [queue, settings] = [queueOf(job), this.#served.get(job)?.job];
    const forward = (run: Run) =>
      forwarded(run, isLaned(run) ? admissionOf(run, settings, history.retention) : undefined);
    const gathers = !settings || settings.debounce !== undefined;
    const result = await this.#redis.run(
      'runs',
      commitBatch,
      { queue, batch, runs: this.#byFleetClock(runs).map(forward), gathers },
      job,
      JSON.stringify(runOptions(settings, history.retention)),
    );
    await database.write((tx) => {
      const reasons = new Map(result === 'missing' ? [] : result);
      for (const run of result === 'missing' ? [] : runs) {
        this.#parts.runs.delete(tx, run);
        if (reasons.has(run.id))
          history.tally(tx, skipped({ ...run, rules: undefined }, reasons.get(run.id), wallNow()));
      }
      handovers.settle(tx, job);
    });
    this.#forget(queue, batch);
  }

  /** A date is the same on any clock. Other times are as far from now as they are here. */
  #byFleetClock(runs: readonly Run[]): readonly Run[] {
    const { wall: here, fleet } = this.#redis.clock.read();
    const ahead = here - fleet;
    return runs.map((run): Run => {
      if (run.waitsFor === 'date') return run;
      // An earlier loopd did not say what a run waits for.
      const isLater = !run.waitsFor && Math.floor(run.at) > here;
      const waiting = isLater ? { ...run, waitsFor: 'delay' as const } : run;
      return ahead === 0 ? waiting : { ...waiting, at: run.at - ahead };
    });
  }

  #stillForwarding(ids: readonly string[]): Run[] {
    const runs = ids.flatMap((id) => this.#parts.runs.get(id) ?? []);
    return runs.filter(({ state }) => state === 'forwarding');
  }

  #fitBatchesTo(bytes: number, tookMs: number): void {
    const fitting = (bytes * BATCH_MS) / Math.max(tookMs, 1);
    this.#batchBytes = Math.max(Math.min(fitting, 4 * this.#batchBytes, MOST_BYTES), LEAST_BYTES);
  }

  #forget(queue: string, batch: string): void {
    this.#finished.delete(batch);
    this.#redis
      .run('runs', forgetBatch, { queue, batch })
      .catch(() => this.#finished.set(batch, queue));
  }
}

function forwarded(run: Run, laned: Admission | undefined): ForwardedRun {
  const { id, at, waitsFor, rememberedFor, missedRun } = run;
  return {
    id,
    at: Math.ceil(at),
    rememberedFor,
    missedRun,
    laned,
    ...(waitsFor && { isDelayed: true }),
  };
}
