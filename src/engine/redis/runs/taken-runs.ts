import { codeOf, messageOf } from '../../../base/errors.js';
import { extended } from '../../../base/extended.js';
import type { Permit } from '../../runs/executor.js';
import { type JobSettings, runsEverySlot } from '../../runs/job-settings.js';
import { hasEnded, type Outcome, type Run, type RunEvent } from '../../runs/run.js';
import {
  CANCELLED,
  concluded,
  INTERRUPTED_BY_CRASH,
  movedTo,
  skipped,
  started,
} from '../../runs/run-steps.js';
import { delay } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts, ServedJobs } from '../redis-queue-parts.js';
import { admitSlot, type Claim, restoreRun, startRun, type TakenRun } from '../scripts/running.js';
import { queueOf } from '../scripts/script.js';
import { admissionOf } from './admission.js';
import type { Claims } from './claims.js';
import type { PermitLoans } from './permit-loans.js';
import { destinationOf, type Release, type Releases } from './releases.js';
import { makeNextSlot, whyPastLimit, whySkipSlot } from './slots.js';
import { StopGate } from './stop-gate.js';
import {
  decodeData,
  encodeData,
  HOST,
  lastSavedRun,
  runOptions,
  UNREADABLE_RECHECK_MS,
} from './stored-run.js';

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
  /** See `Releases.addSimple`. */
  isSimple?: boolean;
}

const RECHECK_MS = 1000;

/** Sees each run that was taken from Redis through to its release. */
export class TakenRuns {
  readonly #parts: TakenRunParts;
  readonly #loans: PermitLoans;
  readonly #inFlight = new Set<Promise<void>>();
  readonly #stop = new StopGate();

  constructor(parts: TakenRunParts, loans: PermitLoans) {
    this.#parts = parts;
    this.#loans = loans;
  }

  add(job: string, token: string, taken: TakenRun, loan: Permit | undefined): void {
    const [id, takes, , , , lane] = taken;
    const claim: Claim = { queue: queueOf(job), id, token, takes, lane };
    this.#parts.claims.add(claim);
    const release: Release = { job, claim, to: { state: 'queued' }, change: 'none' };
    const passing = this.#pass({ release, loan }, taken).finally(() =>
      this.#inFlight.delete(passing),
    );
    this.#inFlight.add(passing);
  }

  /** Starts no more attempts. It waits for those that are running, and never for Redis. */
  async drain(): Promise<void> {
    this.#stop.close();
    await Promise.all(this.#inFlight);
  }

  async #pass(passage: Passage, taken: TakenRun): Promise<void> {
    const { job, claim } = passage.release;
    try {
      passage.release = await this.#decide(passage, taken);
    } catch (error) {
      this.#loans.giveBack(passage.loan);
      if (!this.#stop.isClosed && codeOf(error) !== 'REDIS_AWAY')
        this.#parts.log.trouble(`run ${claim.id} cannot start: ${messageOf(error)}`, job);
      // It would be taken again at once.
      if (!passage.release.run)
        passage.release = this.#later(passage.release, UNREADABLE_RECHECK_MS);
      // A daemon whose disk refuses takes no more, and must not keep this one from the others.
      else if (!this.#stop.isClosed && codeOf(error) !== 'STORE_FAILED') await delay(RECHECK_MS);
    }
    this.#loans.giveBack(passage.loan);
    const { releases } = this.#parts;
    await (passage.isSimple ? releases.addSimple(passage.release) : releases.add(passage.release));
  }

  async #decide(passage: Passage, taken: TakenRun): Promise<Release> {
    const [id, , text, slot, cancel, , batch = []] = taken;
    const { redis, served, claims } = this.#parts;
    const { job: name, claim } = passage.release;
    const data = decodeData(text);
    const saved = lastSavedRun(name, id, data);
    const events = batch.map((each) => (decodeData(each).run as Run).event);
    const run = {
      ...saved,
      event: events.at(-1) ?? saved.event,
      events: events.length || saved.events,
    };
    const { job, gate, ruleSlot } = served.get(name) ?? {};
    const untouched: Release = extended(passage.release, {
      run,
      slot: data.slot,
      countsStreaks: job?.countsStreaks,
    });
    passage.release = untouched;
    const leavesNone = slot !== null && runsEverySlot(job, run.event.type);
    if (slot)
      await this.#stop.unlessClosed(makeNextSlot(redis, claim.queue, id, slot[0], leavesNone));
    if (hasEnded(run)) {
      // Otherwise an earlier loopd has counted it, and left it to be put away.
      const isToCount = data.uncounted || (run.missedRun && run.state === 'skipped');
      return { ...untouched, to: destinationOf(run), change: isToCount ? 'outcome' : 'none' };
    }

    if (!job || !gate) return untouched;
    const conclude = (outcome: Outcome) => this.#withOutcome(untouched, run, outcome, job);
    if (cancel) return conclude(cancel === '1' ? CANCELLED : { ...CANCELLED, reason: cancel });
    if (claims.isExecuting(id)) return this.#later(untouched, RECHECK_MS);
    if (run.state === 'running') return conclude(INTERRUPTED_BY_CRASH);
    const verdict = gate.screenShared(run, events.length > 0 ? events : [run.event]);
    if (verdict.kind === 'wait') return this.#later(untouched, RECHECK_MS);
    if (verdict.kind === 'skip') return conclude({ state: 'skipped', reason: verdict.reason });
    if (!slot || !data.slot || data.run) return this.#attempt(passage, run, verdict.events, job);
    // Rules have their own say on a job that is busy.
    const seen = ruleSlot ? ([slot[0], slot[1], null] satisfies typeof slot) : slot;
    const reason = leavesNone
      ? whyPastLimit(run.event.time, slot, redis.clock.now())
      : whySkipSlot(run.event.time, data.slot, seen, redis.clock.now());
    if (reason) return conclude({ state: 'skipped', reason });
    if (!ruleSlot) return this.#attempt(passage, run, verdict.events, job);
    await this.#admit(claim, await ruleSlot(movedTo(run, 'queued', run.at)), job);
    return untouched;
  }

  /** The claim is over by then, so its release changes nothing. */
  async #admit(claim: Claim, ruled: Run, job: JobSettings): Promise<void> {
    const { redis, database, history } = this.#parts;
    const { rules: _, ...run } = ruled;
    const given = { claim, laned: admissionOf(ruled, job, history.retention) };
    const data = encodeData({ run, isLaned: true });
    const reason = await this.#stop.unlessClosed(redis.run('runs', admitSlot, given, data));
    if (reason) await database.write((tx) => history.tally(tx, skipped(run, reason, run.at)));
  }

  async #attempt(
    passage: Passage,
    run: Run,
    events: readonly RunEvent[],
    job: JobSettings,
  ): Promise<Release> {
    const { redis, database, attempts, claims, history, served } = this.#parts;
    const { claim, slot } = passage.release;
    const isLaned = claim.lane !== undefined;
    if (this.#stop.isClosed) return passage.release;
    const attempt = extended(started(run, redis.clock.now()), { host: HOST });
    passage.release = { ...passage.release, run: movedTo(run, 'queued', run.at), change: 'undo' };
    const given = { claim, lockMs: claims.lockMs };
    const isRecorded = passage.loan?.startsProcesses !== false;
    const [standing] = await this.#stop.unlessClosed(
      Promise.all([
        redis.runWithOthers(startRun, given, encodeData({ slot, run: attempt, isLaned })),
        isRecorded && database.write((tx) => attempts.begin(tx, attempt)),
      ]),
    );
    const verdict = served.get(job.name)?.gate.confirm(attempt, events, true);
    const isOvertaken = this.#stop.isClosed || verdict?.kind !== 'run';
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
    // A laned run has no place without those that were before and behind it.
    const outcome = await claims.execute(
      claim,
      permit.execute(attempt, events),
      isLaned ? undefined : restore,
    );
    const isFollowed = job.countsStreaks || served.get(job.name)?.job.onSuccess?.length !== 0;
    passage.isSimple = outcome.state === 'succeeded' && !isRecorded && !isFollowed;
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
}
