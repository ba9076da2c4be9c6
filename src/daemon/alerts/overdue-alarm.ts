import { wallNow } from '../../base/clock.js';
import { codeOf, messageOf } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { formatDuration } from '../../base/text/units.js';
import type { FleetSuccesses } from '../../engine/redis/fleet-successes.js';
import { type JobRecord, noteSuccess } from '../../engine/runs/job-record.js';
import type { RunTable } from '../../engine/runs/run-table.js';
import type { Database } from '../../engine/store/database.js';
import { digest } from '../../engine/store/digest.js';
import { type PendingTimer, runAt } from '../../engine/time/timers.js';
import { overdueEvent, postFollowUp } from '../jobs/follow-ups.js';
import type { JobSet } from '../jobs/job-set.js';
import type { DaemonLog } from '../log/daemon-log.js';

export interface OverdueAlarmParts {
  readonly database: Database;
  readonly runs: RunTable;
  readonly jobs: JobSet;
  readonly log: DaemonLog;
  readonly fleet?: FleetSuccesses | undefined;
}

const RETRY_MS = 500;
/** When Redis is back, this is time for the other daemons to tell of their successes. */
const CONFIRM_MS = 2000;
/** How often a daemon asks whether a job that is overdue has succeeded elsewhere. */
const POLL_MS = { least: 1000, most: 60_000 };

/** One job's `expectEvery`. All that it goes by is in the job's record, which is never pruned. */
export class OverdueAlarm {
  expectEvery: number;
  readonly #job: string;
  readonly #parts: OverdueAlarmParts;
  readonly #looks = new Serial();
  #nextLook: Promise<void> | undefined;
  #timer: PendingTimer | undefined;
  /** Since when the fleet has been answering that the job is overdue. */
  #suspectedAt: number | undefined;
  #isClosed = false;

  constructor(job: string, expectEvery: number, parts: OverdueAlarmParts) {
    this.#job = job;
    this.expectEvery = expectEvery;
    this.#parts = parts;
  }

  get isOverdue(): boolean {
    return wallNow() >= this.#deadline;
  }

  /** Raises the alarm if it is due, and sets the time of the next look. It never rejects. */
  look(): Promise<void> {
    this.#nextLook ??= this.#looks.run(async () => {
      this.#nextLook = undefined;
      if (this.#isClosed) return;
      const next = await this.#judge().catch((error) => this.#tryAgainAfter(error));
      this.#timer?.cancel();
      if (next !== undefined && !this.#isClosed) this.#timer = runAt(next, () => this.look());
    });
    return this.#nextLook;
  }

  /** Resolves when the looks that have been asked for are over. */
  async idle(): Promise<void> {
    await this.#looks.run(() => {});
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
  }

  get #record(): JobRecord {
    return this.#parts.runs.job(this.#job);
  }

  get #silentSince(): number {
    const { succeededAt, expectedSince } = this.#record;
    return succeededAt ?? expectedSince ?? wallNow();
  }

  get #deadline(): number {
    return Math.ceil(this.#silentSince + this.expectEvery);
  }

  /** Resolves with when to look again, unless only a success here can change anything. */
  async #judge(): Promise<number | undefined> {
    const { runs, fleet } = this.#parts;
    if (this.#record.expectedSince === undefined) {
      await this.#update((record) => {
        record.expectedSince = wallNow();
        record.succeededAt = runs.succeededAt(this.#job);
      });
    }
    if (fleet) await this.#hearFrom(fleet);
    const deadline = this.#deadline;
    if (wallNow() < deadline) {
      this.#suspectedAt = undefined;
      // As after a reload that allows it more time.
      if (this.#record.alarmedAt !== undefined)
        await this.#update((record) => delete record.alarmedAt);
      return deadline;
    }
    if (this.#record.alarmedAt === undefined) {
      this.#suspectedAt ??= wallNow();
      if (fleet && wallNow() < this.#suspectedAt + CONFIRM_MS)
        return this.#suspectedAt + CONFIRM_MS;
      await this.#raise();
    }
    return fleet && wallNow() + Math.min(Math.max(this.expectEvery, POLL_MS.least), POLL_MS.most);
  }

  async #hearFrom(fleet: FleetSuccesses): Promise<void> {
    const { succeededAt, expectedSince = wallNow() } = this.#record;
    const known = await fleet.exchange(this.#job, { succeededAt, expectedSince });
    if (known.succeededAt === succeededAt && known.expectedSince === expectedSince) return;
    await this.#update((record) => {
      record.expectedSince = known.expectedSince;
      if (known.succeededAt !== undefined) noteSuccess(record, known.succeededAt);
    });
  }

  async #raise(): Promise<void> {
    const { database, runs, jobs, log, fleet } = this.#parts;
    const [job, since, { expectEvery }] = [this.#job, this.#silentSince, this];
    const alarm = digest(JSON.stringify([job, fleet?.toFleetTime(since) ?? since, expectEvery]));
    const { countsStreaks, triggers = [], fleetWide = [] } = jobs.find(job)?.config ?? {};
    // The recovery is looked for where the job's triggers have it run.
    const isHere = fleetWide.length === 0 || triggers.some(({ kind }) => !fleetWide.includes(kind));
    const isFirst = (await fleet?.claimAlarm(job, alarm, !!countsStreaks && !isHere)) ?? true;
    await database.write((tx) => {
      if (this.#isClosed || !this.isOverdue) return;
      runs.updateJob(tx, job, (record) => {
        record.alarmedAt = wallNow();
        if (countsStreaks && isHere && isFirst) record.streak ??= 0;
      });
      const event = overdueEvent(job, since, expectEvery);
      // Redis makes one run of what every daemon posts, so it does not matter if the first one dies.
      for (const target of jobs.followersOf(job, 'onFailure')) {
        const id = `once-${digest(`${alarm} ${target.name}`)}`;
        if (isFirst || target.config.fleetWide.includes('post'))
          postFollowUp(tx, target, event, { id, rememberedFor: '30 days' });
      }
      const silence = formatDuration(wallNow() - since);
      tx.afterCommit(() =>
        log.logger.error({ job }, `overdue: it has not succeeded for ${silence}`),
      );
    });
    this.#suspectedAt = undefined;
  }

  #update(change: (record: JobRecord) => void): Promise<void> {
    return this.#parts.database.write((tx) => this.#parts.runs.updateJob(tx, this.#job, change));
  }

  #tryAgainAfter(error: unknown): number {
    this.#suspectedAt = undefined;
    if (!this.#isClosed && codeOf(error) !== 'REDIS_AWAY')
      this.#parts.log.trouble(messageOf(error), this.#job);
    return wallNow() + RETRY_MS;
  }
}
