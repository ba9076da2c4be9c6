import { hostname } from 'node:os';
import { codeOf, messageOf } from '../../../base/errors.js';
import { extended } from '../../../base/extended.js';
import type { Permit } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import { hasEnded, type Outcome, type Run } from '../../runs/run.js';
import {
  CANCELLED,
  concluded,
  INTERRUPTED_BY_CRASH,
  movedTo,
  started,
} from '../../runs/run-steps.js';
import { delay } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import { type Claim, restoreRun, startRun, type TakenRun } from '../scripts/running.js';
import { queueOf } from '../scripts/script.js';
import type { Claims } from './claims.js';
import type { PermitLoans } from './permit-loans.js';
import { destinationOf, type Release, type Releases } from './releases.js';
import { makeNextSlot, whySkipSlot } from './slots.js';
import { decodeData, encodeData, lastSavedRun, runOptions } from './stored-run.js';

export interface TakenRunParts extends RedisQueueParts {
  readonly redis: RedisConnection;
  readonly served: ServedJobs;
  readonly claims: Claims;
  readonly releases: Releases;
}

/** A run on its way through. `release` is how it would go back if it went no further. */
interface Passage {
  readonly loan: Permit | undefined;
  release: Release;
}

const RECHECK_MS = 1000;
const UNREADABLE_RECHECK_MS = 60_000;

/** Sees each run that was taken from Redis through to its release. */
export class TakenRuns {
  readonly #parts: TakenRunParts;
  readonly #loans: PermitLoans;
  readonly #inFlight = new Set<Promise<void>>();
  /** Each ends one wait for Redis. */
  readonly #waits = new Set<() => void>();
  #isDraining = false;

  constructor(parts: TakenRunParts, loans: PermitLoans) {
    this.#parts = parts;
    this.#loans = loans;
  }

  add(job: string, token: string, taken: TakenRun, loan: Permit | undefined): void {
    const [id, takes] = taken;
    const claim: Claim = { queue: queueOf(job), id, token, takes };
    this.#parts.claims.add(claim);
    const release: Release = { job, claim, to: { state: 'queued' }, change: 'none' };
    const passing = this.#pass({ release, loan }, taken).finally(() =>
      this.#inFlight.delete(passing),
    );
    this.#inFlight.add(passing);
  }

  /** Starts no more attempts. It waits for those that are running, and never for Redis. */
  async drain(): Promise<void> {
    this.#isDraining = true;
    for (const end of this.#waits) end();
    await Promise.all(this.#inFlight);
  }

  async #pass(passage: Passage, taken: TakenRun): Promise<void> {
    const { job, claim } = passage.release;
    try {
      passage.release = await this.#decide(passage, taken);
    } catch (error) {
      this.#loans.giveBack(passage.loan);
      if (!this.#isDraining && codeOf(error) !== 'REDIS_AWAY')
        this.#parts.log.trouble(`run ${claim.id} cannot start: ${messageOf(error)}`, job);
      // It would be taken again at once.
      if (!passage.release.run)
        passage.release = this.#later(passage.release, UNREADABLE_RECHECK_MS);
      // A daemon whose disk refuses takes no more, and must not keep this one from the others.
      else if (!this.#isDraining && codeOf(error) !== 'STORE_FAILED') await delay(RECHECK_MS);
    }
    this.#loans.giveBack(passage.loan);
    await this.#parts.releases.add(passage.release);
  }

  async #decide(passage: Passage, [id, , text, slot, cancel]: TakenRun): Promise<Release> {
    const { redis, served, claims } = this.#parts;
    const { job: name, claim } = passage.release;
    const data = decodeData(text);
    const run = lastSavedRun(name, id, data);
    const untouched: Release = extended(passage.release, { run, slot: data.slot });
    passage.release = untouched;
    if (slot) await this.#unlessDraining(makeNextSlot(redis, claim.queue, id, slot[0]));
    if (hasEnded(run)) {
      // Otherwise an earlier loopd has counted it, and left it to be put away.
      const isToCount = data.uncounted || (run.missedRun && run.state === 'skipped');
      return { ...untouched, to: destinationOf(run), change: isToCount ? 'outcome' : 'none' };
    }

    const { job, gate } = served.get(name) ?? {};
    if (!job || !gate) return untouched;
    const conclude = (outcome: Outcome) => this.#withOutcome(untouched, run, outcome, job);
    if (cancel) return conclude(CANCELLED);
    if (claims.isExecuting(id)) return this.#later(untouched, RECHECK_MS);
    if (run.state === 'running') return conclude(INTERRUPTED_BY_CRASH);
    const verdict = gate.screenShared(run);
    if (verdict.kind === 'wait') return this.#later(untouched, RECHECK_MS);
    if (verdict.kind === 'skip') return conclude({ state: 'skipped', reason: verdict.reason });
    const reason =
      slot &&
      data.slot &&
      !data.run &&
      whySkipSlot(run.event.time, data.slot, slot, redis.clock.now());
    return reason ? conclude({ state: 'skipped', reason }) : this.#attempt(passage, run, job);
  }

  async #attempt(passage: Passage, run: Run, job: JobSettings): Promise<Release> {
    const { redis, database, attempts, claims, history, served } = this.#parts;
    const { claim, slot } = passage.release;
    if (this.#isDraining) return passage.release;
    const attempt = extended(started(run, redis.clock.now()), { host: hostname() });
    passage.release = { ...passage.release, run: movedTo(run, 'queued', run.at), change: 'undo' };
    const given = { claim, lockMs: claims.lockMs };
    const isRecorded = passage.loan?.startsProcesses !== false;
    const [standing] = await this.#unlessDraining(
      Promise.all([
        redis.runWithOthers(startRun, given, encodeData({ slot, run: attempt })),
        isRecorded && database.write((tx) => attempts.begin(tx, attempt)),
      ]),
    );
    const verdict = served.get(job.name)?.gate.confirm(attempt, [run.event], true);
    const isOvertaken = this.#isDraining || verdict?.kind !== 'run';
    const mayStart = standing === 'held' && claims.hasLease && !isOvertaken;
    const permit = mayStart && this.#loans.redeem(passage.loan, job);
    if (!permit) return passage.release;
    if (permit.startsProcesses && !isRecorded) {
      permit.release(); // A reload has made the job a command meanwhile.
      return passage.release;
    }
    const restore = () => {
      const options = JSON.stringify(runOptions(job, history.retention));
      const data = encodeData({ slot, run: attempt });
      redis
        .run(
          'runs',
          restoreRun,
          { ...given, rememberedFor: run.rememberedFor },
          job.name,
          data,
          options,
        )
        .catch(() => {});
    };
    const outcome = await claims.execute(claim, permit.execute(attempt, [attempt.event]), restore);
    return this.#withOutcome(passage.release, attempt, outcome, job);
  }

  #later(release: Release, ms: number): Release {
    return {
      ...release,
      to: { state: 'delayed', at: Math.ceil(this.#parts.redis.clock.now() + ms) },
    };
  }

  #withOutcome(release: Release, before: Run, outcome: Outcome, job: JobSettings): Release {
    const run = concluded(before, outcome, job, this.#parts.redis.clock.now());
    return { ...release, run, to: destinationOf(run), change: 'outcome' };
  }

  #unlessDraining<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const end = () => reject(new Error('the daemon is stopping'));
      this.#waits.add(end);
      work.then(resolve, reject).finally(() => this.#waits.delete(end));
      if (this.#isDraining) end();
    });
  }
}
