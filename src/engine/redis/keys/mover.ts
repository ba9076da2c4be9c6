import { randomUUID } from 'node:crypto';
import { wallNow } from '../../../base/clock.js';
import type { LocalParts } from '../../local/local-parts.js';
import { areAllShared, type FindSharing, type IsShared, MOVE_MARK } from '../../runs/key-moves.js';
import type { Run } from '../../runs/run.js';
import { movedTo } from '../../runs/run-steps.js';
import { JobState } from '../../store/job-state.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { encodeData } from '../runs/stored-run.js';
import { type MovedKey, type MovedRun, takeKeys, takeReceipts } from '../scripts/moving.js';
import { pauseJob } from '../scripts/operating.js';
import { queueOf } from '../scripts/script.js';
import { encodeState, NO_DAEMON, postOf, receiptOf } from './stored-changes.js';

export interface MoveReport {
  readonly job: string;
  states: number;
  runs: number;
  /** The keys that have a state both here and in Redis. One that is long or not ASCII is a digest. */
  readonly conflicts: string[];
}

interface Page {
  readonly job: string;
  readonly keys: readonly { readonly slot: string; readonly ids: readonly string[] }[];
}

/** On disk from the start of a move to its end. Its page may be in Redis already. */
interface Move {
  readonly id: string;
  readonly serial: number;
  readonly page?: Page | undefined;
}

const MAX_KEYS = 200;
const MAX_RUNS = 500;
const MAX_LENGTH = 2 ** 20;

/** Carries a machine's keys into Redis, a page at a time. Each leaves the disk once Redis has it. */
export class Mover {
  readonly #parts: LocalParts;
  readonly #redis: RedisConnection;
  readonly #marks: JobState;
  readonly #reports = new Map<string, MoveReport>();
  #move: Move;

  constructor(parts: LocalParts, redis: RedisConnection) {
    this.#parts = parts;
    this.#redis = redis;
    this.#marks = new JobState(parts.database, '');
    this.#move = this.#marks.get<Move>(MOVE_MARK, '') ?? { id: randomUUID(), serial: 0 };
  }

  /** @param staysHere The jobs that the fleet has no part in. */
  async moveAll(sharingOf: FindSharing, staysHere: readonly string[]): Promise<MoveReport[]> {
    const { database, runs } = this.#parts;
    if (this.#move.page) await this.#send(this.#move.page);
    for (const job of runs.jobNames()) {
      const isShared = sharingOf(job);
      if (!staysHere.includes(job)) await this.#movePause(job);
      if (!isShared) await this.#moveReceipts(job);
      for (let after = ''; ; ) {
        const slots = runs.keys.slotsOf(job, after, MAX_KEYS);
        if (slots.length === 0) break;
        const [page, done] = this.#pageOf(job, slots, isShared);
        if (page.keys.length > 0) await this.#begin(page).then(() => this.#send(page));
        after = done ?? after;
      }
    }
    await database.write((tx) => this.#marks.delete(tx, MOVE_MARK, ''));
    return [...this.#reports.values()];
  }

  /** Also returns the last slot that has nothing more to give. */
  #pageOf(job: string, slots: readonly string[], isShared: IsShared | undefined) {
    const { runs } = this.#parts;
    const conflicts = new Set(this.#reports.get(job)?.conflicts);
    const keys: Page['keys'][number][] = [];
    let [count, length] = [0, 0];
    let done: string | undefined;
    for (const slot of slots) {
      const { state, ids: all } = runs.keys.contentsOf(job, slot, MAX_RUNS);
      const stays = conflicts.has(slot) || (isShared && !areAllShared(runs, all, isShared));
      const ids: string[] = [];
      if (!stays) keys.push({ slot, ids });
      length += state?.length ?? 0;
      for (const id of stays ? [] : all) {
        const { event, payloadLength } = runs.get(id) as Run;
        ids.push(id);
        length += payloadLength ?? event.payload?.length ?? 0;
        if (++count >= MAX_RUNS || length > MAX_LENGTH) return [{ job, keys }, done] as const;
      }
      done = slot;
      if (length > MAX_LENGTH) break;
    }
    return [{ job, keys }, done] as const;
  }

  async #begin(page: Page): Promise<void> {
    const move = { id: this.#move.id, serial: this.#move.serial + 1, page };
    await this.#parts.database.write((tx) => this.#marks.set(tx, MOVE_MARK, '', move));
    this.#move = move;
  }

  async #send({ job, keys }: Page): Promise<void> {
    const { database, runs } = this.#parts;
    const { id: move, serial } = this.#move;
    const sent = keys.map(({ slot, ids }): MovedKey => {
      const { state, head } = runs.keys.contentsOf(job, slot, 0);
      return {
        lane: slot,
        state: state && NO_DAEMON + encodeState(state),
        runs: ids.map((id) => this.#movedRun(runs.get(id) as Run, id === head)),
      };
    });
    const given = { queue: queueOf(job), move, page: serial, keys: sent };
    const refused = JSON.parse(await this.#redis.ask('runs', takeKeys, given));
    const taken = sent.filter(({ lane }) => !Object.hasOwn(refused, lane));
    await database.write((tx) => {
      for (const { lane, runs: moved } of taken) {
        runs.keys.dropState(tx, job, lane);
        for (const { post } of moved.toReversed())
          runs.delete(tx, runs.get(post.id as string) as Run);
      }
      this.#marks.set(tx, MOVE_MARK, '', { id: move, serial });
    });
    const report = this.#reports.get(job) ?? { job, states: 0, runs: 0, conflicts: [] };
    this.#reports.set(job, report);
    report.conflicts.push(...Object.keys(refused));
    for (const { state, runs: moved } of taken) {
      report.states += state === undefined ? 0 : 1;
      report.runs += moved.length;
    }
  }

  #movedRun(stored: Run, isHead: boolean): MovedRun {
    const { job, key, state, at, receipt, events } = stored;
    const waiting = state === 'delayed' ? stored : movedTo(stored, 'queued', at);
    const run = {
      ...waiting,
      receipt: undefined,
      origin: undefined,
      reason: stored.parked ? undefined : stored.reason,
    };
    const batch = events > 1 ? this.#parts.runs.eventsOf(stored) : [];
    return {
      post: postOf(run, wallNow()),
      holdsKey: isHead && state === 'delayed',
      batch: batch.map((event) => encodeData({ run: { ...run, event }, isLaned: true })),
      receipt: receipt && receiptOf({ job, key, id: receipt }),
    };
  }

  /** One that has a time is the fleet's already, which may have resumed the job since. */
  async #movePause(job: string): Promise<void> {
    const { database, runs } = this.#parts;
    const { paused, pausedAt: known } = runs.job(job);
    if (!paused || known) return;
    const given = { queue: queueOf(job), isPaused: true, after: 0 };
    const pausedAt = await this.#redis.ask('runs', pauseJob, given);
    await database.write((tx) =>
      runs.updateJob(tx, job, (record) => Object.assign(record, { pausedAt })),
    );
  }

  /** They stay on disk too, until they are old. */
  async #moveReceipts(job: string): Promise<void> {
    for (const page of this.#parts.receipts.pages(job)) {
      const receipts = page.map(([name, { at, run, reply }]) => ({
        name: receiptOf(name),
        age: Math.max(Math.floor(wallNow() - at), 0),
        run,
        reply: reply && JSON.stringify(reply),
      }));
      await this.#redis.ask('runs', takeReceipts, { queue: queueOf(job), receipts });
    }
  }
}
