import { messageOf } from '../../../base/errors.js';
import { hasEnded, type Run } from '../../runs/run.js';
import { JobState } from '../../store/job-state.js';
import { PersistentWrites } from '../../store/persistent-writes.js';
import type { Transaction } from '../../store/transaction.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts } from '../redis-queue-parts.js';
import { encodeData } from '../runs/stored-run.js';
import { amendRun, type Claim, checkClaims } from '../scripts/running.js';
import type { SaveResult } from '../scripts/turns.js';

/** A run as its attempt has left it. */
export interface EndedRun {
  readonly run: Run;
  readonly isKept: boolean;
}

interface Failure {
  readonly claim: Claim;
  readonly run: Run;
}

const MARK = 'failure';

/**
 * Counts the runs of turns on this machine, once Redis has saved them. A failure may have follow-ups,
 * so it is on disk from before its save until then.
 */
export class TurnCounts {
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #writes: PersistentWrites;
  /** What an earlier life has left. */
  #inDoubt: Failure[];
  #uncounted: EndedRun[] = [];

  constructor(redis: RedisConnection, parts: RedisQueueParts) {
    this.#redis = redis;
    this.#parts = parts;
    this.#writes = new PersistentWrites(parts.database, (e) => parts.log.trouble(messageOf(e)));
    this.#inDoubt = parts.runs
      .jobNames()
      .flatMap((job) => [...this.#marksOf(job).entries<Failure>(MARK)].flat())
      .map(([, failure]) => failure);
  }

  /** Only the last of a turn's runs can have failed. */
  async around(
    turn: Claim,
    ended: readonly EndedRun[],
    save: () => Promise<SaveResult>,
  ): Promise<SaveResult> {
    const { database, history, log } = this.#parts;
    const { run, isKept } = ended.at(-1) ?? {};
    const failure = isKept && run?.state === 'failed' && { run, claim: claimOf(turn, run) };
    if (failure)
      await database
        .write((tx) => this.#marksOf(run.job).set(tx, MARK, subjectOf(failure), failure))
        .catch((error) => log.trouble(messageOf(error)));
    const result = await save();
    if (failure) void this.#settle(failure, result === 'saved');
    if (result !== 'saved' || !run) return result;
    this.#count(failure || !hasEnded(run) ? ended.slice(0, -1) : ended);
    if (!hasEnded(run)) history.willRetry.emit({ ...run, at: run.at + this.#redis.clock.offBy });
    return result;
  }

  /** Call it at each beat. */
  resume(): void {
    const failures = this.#inDoubt.splice(0);
    if (failures.length === 0) return;
    this.#redis.run('runs', checkClaims, { claims: failures.map(({ claim }) => claim) }).then(
      (standings) => failures.map((each, i) => this.#settle(each, standings[i] === 'released')),
      () => this.#inDoubt.push(...failures),
    );
  }

  async written(): Promise<void> {
    await this.#parts.database.write(() => {}).catch(() => {});
  }

  stop(): void {
    this.#writes.stop();
  }

  /** Counts are not worth a flush each, nor a wait for a disk that is full. */
  #count(ended: readonly EndedRun[]): void {
    const { database, history } = this.#parts;
    const isFirst = this.#uncounted.length === 0;
    this.#uncounted.push(...ended);
    if (!isFirst || ended.length === 0) return;
    let taken: EndedRun[] | undefined;
    const take = () => (taken ??= this.#uncounted.splice(0));
    const count = (tx: Transaction) => {
      for (const { run, isKept } of take()) {
        if (isKept) history.tally(tx, run, this.#redis.clock.offBy);
        else history.discard(tx, run, undefined, undefined, this.#redis.clock.offBy);
      }
    };
    database.writeWithNext(count).catch(take);
  }

  #settle(failure: Failure, isSaved: boolean): Promise<void> {
    const { run, claim } = failure;
    return this.#writes.write((tx) => {
      this.#marksOf(run.job).delete(tx, MARK, subjectOf(failure));
      const counted = isSaved ? this.#parts.history.tally(tx, run, this.#redis.clock.offBy) : run;
      if (counted === run) return;
      const data = encodeData({ run: counted, isLaned: true });
      // Only the links to its follow-ups are lost if this fails.
      tx.afterCommit(() => this.#redis.run('runs', amendRun, { claim }, data).catch(() => {}));
    });
  }

  #marksOf(job: string): JobState {
    return new JobState(this.#parts.database, job);
  }
}

/** That under which a turn's run is kept. */
function claimOf({ queue, lane, token }: Claim, { id }: Run): Claim {
  return { queue, id, lane, token, takes: 1 };
}

function subjectOf({ claim: { id, token } }: Failure): string {
  return `${id} ${token}`;
}
