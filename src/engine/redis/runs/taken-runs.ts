import { hostname } from 'node:os';
import { wallNow } from '../../../base/clock.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import { extended } from '../../../base/extended.js';
import type { ExecutionSlot } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import {
  concluded,
  ENDED_STATES,
  hasEnded,
  INTERRUPTED_BY_CRASH,
  isMissedDate,
  type Outcome,
  type Run,
  started,
} from '../../runs/run.js';
import { CANCELLED } from '../../runs/run-queue.js';
import { missedSlots } from '../../time/passed-slots.js';
import { delay } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import { type Claim, restoreRun, startRun, type TakenRun } from '../scripts/running.js';
import { queueOf } from '../scripts/script.js';
import type { Claims } from './claims.js';
import { destinationOf, type Release, type Releases } from './releases.js';
import type { RunReader } from './run-reader.js';
import type { SlotLoans } from './slot-loans.js';
import { makeNextSlot, slotsSince } from './slots.js';
import { decodeData, encodeData, lastSavedRun, runOptions, type Slot } from './stored-run.js';

export interface TakenRunParts extends RedisQueueParts {
  readonly redis: RedisConnection;
  readonly served: ServedJobs;
  readonly claims: Claims;
  readonly releases: Releases;
  readonly reader: RunReader;
}

interface Circumstances {
  readonly loan: ExecutionSlot | undefined;
  /** Since when this daemon has been waiting for room to take a run of the job. */
  readonly wantedSince: number;
}

/** A run on its way through. `release` is how it would go back if it went no further. */
interface Passage extends Circumstances {
  release: Release;
}

/** A slot that is taken later than this has been kept waiting. */
const PROMPT_MS = 250;
/** One that no daemon has wanted by this long after its time is missed. */
const MISSED_AFTER_MS = 60_000;
const NOT_TAKEN = 'Redis was away, the job was paused or no daemon was running';
const RECHECK_MS = 1000;
const UNREADABLE_RECHECK_MS = 60_000;

/** Sees each run that was taken from Redis through to its release. */
export class TakenRuns {
  readonly #parts: TakenRunParts;
  readonly #loans: SlotLoans;
  readonly #inFlight = new Set<Promise<void>>();
  /** Each ends one wait for Redis. */
  readonly #waits = new Set<() => void>();
  #isDraining = false;

  constructor(parts: TakenRunParts, loans: SlotLoans) {
    this.#parts = parts;
    this.#loans = loans;
  }

  add(job: string, token: string, taken: TakenRun, circumstances: Circumstances): void {
    const [id, takes] = taken;
    const claim: Claim = { queue: queueOf(job), id, token, takes };
    this.#parts.claims.add(claim);
    const release: Release = { job, claim, to: { state: 'queued' }, change: 'none' };
    const passing = this.#pass({ release, ...circumstances }, taken).finally(() =>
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
      if (!passage.release.run) passage.release = later(passage.release, UNREADABLE_RECHECK_MS);
      else if (!this.#isDraining) await delay(RECHECK_MS);
    }
    this.#loans.giveBack(passage.loan);
    await this.#parts.releases.add(passage.release);
  }

  async #decide(passage: Passage, [id, , text, slotOptions, cancel]: TakenRun): Promise<Release> {
    const { redis, served, claims } = this.#parts;
    const { job: name, claim } = passage.release;
    const data = decodeData(text);
    const run = lastSavedRun(name, id, data);
    const untouched: Release = extended(passage.release, { run, slot: data.slot });
    passage.release = untouched;
    if (slotOptions) await this.#unlessDraining(makeNextSlot(redis, claim.queue, id, slotOptions));
    // A missed date comes as skipped, and an earlier loopd leaves a run that has ended to be put away.
    if (hasEnded(run))
      return {
        ...untouched,
        to: destinationOf(run),
        change: isMissedDate(run) && run.state === 'skipped' ? 'outcome' : 'none',
      };

    const { job, gate } = served.get(name) ?? {};
    if (!job || !gate) return untouched;
    const conclude = (outcome: Outcome) => withOutcome(untouched, run, outcome, job);
    if (cancel) return conclude(CANCELLED);
    if (claims.isExecuting(id)) return later(untouched, RECHECK_MS);
    if (run.state === 'running') return conclude(INTERRUPTED_BY_CRASH);
    const verdict = gate.screenShared(run);
    if (verdict.kind === 'wait') return later(untouched, RECHECK_MS);
    if (verdict.kind === 'skip') return conclude({ state: 'skipped', reason: verdict.reason });
    const reason =
      data.slot &&
      !data.run &&
      (await this.#whySkip(run, data.slot, slotOptions, passage.wantedSince));
    return reason ? conclude({ state: 'skipped', reason }) : this.#attempt(passage, run, job);
  }

  async #attempt(passage: Passage, run: Run, job: JobSettings): Promise<Release> {
    const { redis, database, attempts, claims, history, served } = this.#parts;
    const { claim, slot } = passage.release;
    if (this.#isDraining) return passage.release;
    const attempt = extended(started(run, wallNow()), { host: hostname() });
    passage.release = { ...passage.release, run: { ...run, state: 'queued' }, change: 'undo' };
    const given = { claim, lockMs: claims.lockMs };
    const isRecorded = passage.loan?.startsProcesses !== false;
    const [standing] = await this.#unlessDraining(
      Promise.all([
        redis.runWithOthers(startRun, given, encodeData({ slot, run: attempt })),
        isRecorded && database.write((tx) => attempts.begin(tx, attempt)),
      ]),
    );
    const isOvertaken =
      this.#isDraining || served.get(job.name)?.gate.hasSecondThoughts([run.event]);
    const mayStart = standing === 'held' && claims.hasLease && !isOvertaken;
    const place = mayStart && this.#loans.redeem(passage.loan, job);
    if (!place) return passage.release;
    if (place.startsProcesses && !isRecorded) {
      place.release(); // A reload has made the job a command meanwhile.
      return passage.release;
    }
    const restore = () => {
      const options = JSON.stringify(runOptions(job, history.retention));
      const data = encodeData({ slot, run: attempt });
      redis
        .run('runs', restoreRun, { ...given, now: wallNow() }, job.name, data, options)
        .catch(() => {});
    };
    const outcome = await claims.execute(claim, place.execute(attempt, [attempt.event]), restore);
    return withOutcome(passage.release, attempt, outcome, job);
  }

  async #whySkip(
    { job, event: { time } }: Run,
    slot: Slot,
    slotOptions: string | null,
    wantedSince: number,
  ): Promise<string | undefined> {
    const late = wallNow() - time;
    if (late < PROMPT_MS) return undefined;
    const latest = await this.#unlessDraining(
      this.#parts.reader.list({ jobs: [job], states: ENDED_STATES, limit: 5 }),
    );
    if (latest.some(({ startedAt = Infinity, at }) => startedAt <= time && at > time))
      return 'an earlier run was still going (onBusy: skip)';
    if (slot.catchUp || wantedSince - time <= MISSED_AFTER_MS) return undefined;
    return missedSlots(NOT_TAKEN, slotsSince(time, slotOptions));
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

function later(release: Release, ms: number): Release {
  return { ...release, to: { state: 'delayed', at: Math.ceil(wallNow() + ms) } };
}

function withOutcome(release: Release, before: Run, outcome: Outcome, job: JobSettings): Release {
  const run = concluded(before, outcome, job, wallNow());
  return { ...release, run, to: destinationOf(run), change: 'outcome' };
}
