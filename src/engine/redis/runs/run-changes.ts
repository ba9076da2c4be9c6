import { createHash } from 'node:crypto';
import { LoopdError, messageOf } from '../../../base/errors.js';
import { runsEverySlot } from '../../runs/job-settings.js';
import { hasEnded, type Run } from '../../runs/run.js';
import { noSuchRun, wrongState } from '../../runs/run-queue.js';
import type { RunName } from '../../runs/run-selection.js';
import { cancelled, canRetry, requeued } from '../../runs/run-steps.js';
import { GatheredCalls } from '../connection/gathered-calls.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import { cancelRuns, pruneRuns, retryRuns, type SeenRun } from '../scripts/operating.js';
import { queueOf, type ScriptForEach } from '../scripts/script.js';
import { laneOf } from './admission.js';
import type { FoundRun, RunReader } from './run-reader.js';
import { makeNextSlot } from './slots.js';
import { decodeData, encodeData } from './stored-run.js';

/** For a run that has just been read, and is to be changed only while it is wanted. */
export interface Condition {
  readonly found: FoundRun;
  isWanted(run: Run): boolean;
}

/** Cancels, retries and prunes runs in Redis, whichever daemon has them. */
export class RunChanges {
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #reader: RunReader;
  readonly #served: ServedJobs;
  readonly #cancels;
  readonly #retries;

  constructor(
    redis: RedisConnection,
    parts: RedisQueueParts,
    reader: RunReader,
    served: ServedJobs,
  ) {
    this.#served = served;
    this.#redis = redis;
    this.#parts = parts;
    this.#reader = reader;
    const gathered = <Given, Reply>(script: ScriptForEach<Given, Reply>) =>
      new GatheredCalls((givens: Given[], texts) => redis.ask('runs', script, givens, ...texts));
    this.#cancels = gathered(cancelRuns);
    this.#retries = gathered(retryRuns);
  }

  cancel({ job, id }: Run, condition?: Condition): Promise<Run> {
    const { database, history, log } = this.#parts;
    return this.change(
      { job, id },
      condition,
      async ({ run, stored: [data, , slotOptions] }, seen) => {
        if (hasEnded(run)) throw wrongState(run, 'cancel');
        const leavesNone = runsEverySlot(this.#served.get(job)?.job, run.event.type);
        if (slotOptions) await makeNextSlot(this.#redis, seen.queue, id, slotOptions, leavesNone);
        const ended = cancelled(run, this.#redis.clock.now());
        const given = { ...seen, retention: history.retention, at: ended.at };
        const result = await this.#cancels.add(given, withRun(data, ended));
        if (result === 'changed') return undefined;
        if (result === 'asked') return run;
        if (result === 'unheard') {
          const { message } = wrongState({ ...run, state: 'running' }, 'cancel');
          throw new LoopdError(
            'WRONG_STATE',
            `${message}, under an earlier loopd. Cancel it there`,
          );
        }
        await database
          .write((tx) => history.tally(tx, ended))
          .catch((error) => log.trouble(messageOf(error)));
        return ended;
      },
    );
  }

  retry({ job, id }: Run, condition?: Condition): Promise<Run> {
    return this.change({ job, id }, condition, async ({ run, stored: [data] }, seen) => {
      if (!canRetry(run)) throw wrongState(run, 'retry');
      const queued = requeued(run, this.#redis.clock.now());
      const { key, event } = run;
      const laned = decodeData(data).isLaned
        ? { lane: laneOf(key), method: event.method ?? '' }
        : undefined;
      const given = { ...seen, failures: queued.failures, laned };
      const result = await this.#retries.add(given, withRun(data, queued));
      return result === 'queued' ? queued : undefined;
    });
  }

  async prune(job: string): Promise<void> {
    const { retention } = this.#parts.history;
    await this.#reader.fileResults(job);
    const queue = queueOf(job);
    while (await this.#redis.ask('runs', pruneRuns, { queue, retention }));
  }

  /** Reads the run again for as long as `change` finds that it has moved on meanwhile. */
  async change(
    { job, id }: RunName,
    condition: Condition | undefined,
    change: (found: FoundRun, seen: SeenRun) => Promise<Run | undefined>,
  ): Promise<Run> {
    for (let known = condition?.found; ; known = undefined) {
      const found = known ?? (await this.#reader.find([job], id));
      if (!found) throw noSuchRun(id);
      if (condition && !condition.isWanted(found.run)) throw wrongState(found.run, 'change');
      const [data, place] = found.stored;
      const hash = createHash('sha1').update(data).digest('hex');
      const changed = await change(found, { queue: queueOf(job), id: found.run.id, place, hash });
      if (changed) return changed;
    }
  }
}

function withRun(data: string, run: Run): string {
  const { slot, isLaned } = decodeData(data);
  return encodeData({ slot, run, isLaned });
}
