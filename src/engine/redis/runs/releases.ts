import { codeOf, messageOf } from '../../../base/errors.js';
import { Signal } from '../../../index.js';
import { hasEnded, type Run } from '../../runs/run.js';
import { cancelled } from '../../runs/run-steps.js';
import { JobState } from '../../store/job-state.js';
import type { Transaction } from '../../store/transaction.js';
import { type PendingTimer, runAfter } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts } from '../redis-queue-parts.js';
import {
  amendRun,
  type Claim,
  checkClaims,
  type Destination,
  leaveUncounted,
  releaseRun,
} from '../scripts/running.js';
import type { Claims } from './claims.js';
import { RecentReleases } from './recent-releases.js';
import { encodeData, type Slot } from './stored-run.js';

/** How a run that this daemon has taken goes back to Redis. */
export interface Release {
  readonly job: string;
  readonly claim: Claim;
  readonly to: Destination;
  /** As it now is. It is absent if its record cannot be read. */
  readonly run?: Run | undefined;
  readonly slot?: Slot | undefined;
  /**
   * `none` leaves the run's record alone, and `undo` takes back a start that no attempt followed. An
   * `outcome` is logged and counted.
   */
  readonly change: 'none' | 'undo' | 'outcome';
  /** That of its job. */
  readonly countsStreaks?: true | undefined;
}

const MARK = 'release';
/** How long an outcome that nothing follows from waits for Redis, before it goes to disk. */
const UNKEPT_MS = 10;

export function destinationOf({ state, at }: Run): Destination {
  return { state, at: Math.ceil(at) } as Destination;
}

/**
 * Tells Redis what became of runs, however long that takes. An outcome is on disk until then, and is
 * counted, with whatever follows from it, only once Redis has agreed that the run was still ours.
 */
export class Releases {
  /** A claim is over. `hasMore` says that its queue has runs waiting. */
  readonly released = new Signal<[job: string, hasMore: boolean]>();
  readonly #redis: RedisConnection;
  readonly #parts: RedisQueueParts;
  readonly #claims: Claims;
  readonly #unsent = new Set<Release>();
  readonly #sending = new Set<Promise<void>>();
  /** Those that are not on disk, each with what resolves its `add`. */
  readonly #unkept = new Map<Release, (kept?: Promise<unknown>) => void>();
  #keeping: PendingTimer | undefined;
  readonly #recent = new RecentReleases<Release>();

  constructor(redis: RedisConnection, parts: RedisQueueParts, claims: Claims) {
    this.#redis = redis;
    this.#parts = parts;
    this.#claims = claims;
    for (const job of parts.runs.jobNames()) {
      for (const [, release] of [...this.#marksOf(job).entries<Release>(MARK)].flat()) {
        claims.add(release.claim);
        this.#unsent.add(release);
      }
    }
  }

  /** Resolves when nothing is on its way to Redis. */
  async idle(): Promise<void> {
    while (this.#sending.size > 0) await Promise.all(this.#sending);
  }

  /** Resolves once it is on disk, and does not wait for Redis. */
  async add(release: Release): Promise<void> {
    const isKept = release.change === 'none' || (await this.#keep(release));
    const hasOutcome = release.change === 'outcome' && release.run && hasEnded(release.run);
    // If this daemon counted it from memory, a restart would lose what follows from it.
    const sent: Release =
      isKept || !hasOutcome ? release : { ...release, to: { state: 'uncounted' } };
    this.#unsent.add(sent);
    if (this.#redis.isConnected) this.#send(sent);
  }

  /** `add` for a success that has left nothing on disk, and has no follow-ups. If Redis is quick, it needs no flush here. */
  addSimple(release: Release): Promise<unknown> {
    if (!this.#redis.isConnected) return this.add(release);
    return new Promise((resolve) => {
      this.#unkept.set(release, resolve);
      this.#keeping ??= runAfter(UNKEPT_MS, () => {
        for (const each of this.#unkept.keys()) this.#leaveUnkept(each, this.#keep(each));
      });
      this.#send(release);
    });
  }

  resume(): void {
    for (const release of [...this.#unsent]) this.#send(release);
  }

  /** Repeats the latest releases that Redis no longer knows of, as after a failover. */
  async restore(): Promise<void> {
    const recent = this.#recent.all();
    if (recent.length === 0) return;
    const claims = recent.map(({ claim }) => claim);
    const standings = await this.#redis.ask('control', checkClaims, { claims });
    const forgotten = recent.filter((_, i) => standings[i] === 'held' || standings[i] === 'cancel');
    await Promise.all(forgotten.map((release) => this.#tell(release)));
  }

  /** Returns whether it was one of those. */
  #leaveUnkept(release: Release, kept?: Promise<unknown>): boolean {
    this.#unkept.get(release)?.(kept);
    if (!this.#unkept.delete(release)) return false;
    if (this.#unkept.size === 0) {
      this.#keeping?.cancel();
      this.#keeping = undefined;
    }
    return true;
  }

  #send(release: Release): void {
    this.#unsent.delete(release);
    const sending = this.#deliver(release)
      .catch((error) => {
        if (codeOf(error) === 'STORE_FAILED') this.#parts.log.trouble(messageOf(error));
        this.#unsent.add(release);
      })
      .finally(() => this.#sending.delete(sending));
    this.#sending.add(sending);
  }

  async #deliver(release: Release): Promise<void> {
    const { job, claim, run, change } = release;
    const [standing, hasMore, noted] = await this.#tell(release);
    const hasMark = !this.#leaveUnkept(release);
    if (standing === 'cancel' && run) {
      const ended = cancelled(run, this.#redis.clock.now());
      return this.add({ ...release, run: ended, to: destinationOf(ended), change: 'outcome' });
    }
    this.#claims.delete(claim);
    this.released.emit(job, hasMore === 1);
    if (change === 'none' || (release.to.state === 'uncounted' && standing === 'released')) return;
    const { database, history, log } = this.#parts;
    const outcome = change === 'outcome' ? run : undefined;
    const streak = noted === -1 ? null : (noted ?? undefined);
    const count = (tx: Transaction) => {
      if (hasMark) this.#marksOf(job).delete(tx, MARK, subjectOf(claim));
      return outcome && hasEnded(outcome) && standing !== 'lost'
        ? history.tally(tx, outcome, this.#redis.clock.offBy, undefined, streak)
        : outcome;
    };
    const counting = hasMore ? database.writeWithNext(count) : database.write(count);
    const counted = await counting.catch(async (error) => {
      if (!outcome || !hasEnded(outcome) || codeOf(error) !== 'STORE_FAILED') throw error;
      // Its follow-ups must not wait for this disk.
      const data = dataOf(release, outcome, true);
      if (!(await this.#redis.run('runs', leaveUncounted, { claim }, data))) throw error;
      log.trouble(messageOf(error));
      this.#unsent.add({ ...release, change: 'undo' }); // Only its mark is left to remove.
      return undefined;
    });
    if (!outcome || !counted) return;
    // Only the links to its follow-ups are lost if this fails.
    if (counted !== outcome)
      this.#redis.run('runs', amendRun, { claim }, dataOf(release, counted)).catch(() => {});
    if (standing === 'released') this.#recent.add(release, outcome);
    if (standing === 'lost') {
      const message = `attempt ${outcome.attempt} does not count, as the run was taken over meanwhile`;
      log.logger.warn({ job, run: claim.id }, message);
    } else if (!hasEnded(outcome))
      history.willRetry.emit({ ...outcome, at: outcome.at + this.#redis.clock.offBy });
  }

  #tell(release: Release) {
    const { claim, to, run, change } = release;
    const { retention } = this.#parts.history;
    const isResult = to.state === 'succeeded' || to.state === 'failed';
    const attempt = release.countsStreaks && isResult ? run?.attempt : undefined;
    const given = { claim, to, failures: run?.failures ?? 0, retention, attempt };
    const uncounted = to.state === 'uncounted' || undefined;
    const data = change === 'none' ? '' : dataOf(release, run, uncounted);
    return this.#redis.runWithOthers(releaseRun, given, data);
  }

  /** Resolves with whether the disk has taken it. */
  async #keep(release: Release): Promise<boolean> {
    const { database, attempts, log } = this.#parts;
    const keep = (tx: Transaction) => {
      if (!this.#claims.isExecuting(release.claim.id)) attempts.end(tx, release.claim.id);
      this.#marksOf(release.job).set(tx, MARK, subjectOf(release.claim), release);
    };
    try {
      await database.write(keep);
      return true;
    } catch (error) {
      log.trouble(messageOf(error));
      return false;
    }
  }

  #marksOf(job: string): JobState {
    return new JobState(this.#parts.database, job);
  }
}

function dataOf({ slot, claim }: Release, run: Run | undefined, uncounted?: true): string {
  return encodeData({ slot, run, uncounted, isLaned: claim.lane !== undefined });
}

function subjectOf({ id, token }: Claim): string {
  return `${id} ${token}`;
}
