// A turn at a key in Redis. Its first run is marked there as taken, with the number of runs that it
// leads, and the rest still wait. So one of those can be removed after it has started here. Then neither
// it nor any later one of the turn is saved.

import { now } from '../../../base/clock.js';
import { extended } from '../../../base/extended.js';
import type { KeptPermit } from '../../runs/executor.js';
import type { JobSettings } from '../../runs/job-settings.js';
import type { Reply } from '../../runs/key-changes.js';
import { Lookahead, WINDOW_MS } from '../../runs/lookahead.js';
import { nextOccurrence } from '../../runs/posted-runs.js';
import { hasEnded, type Outcome, type Run } from '../../runs/run.js';
import { concluded, ERASED, MAX_DEATHS, movedTo, started } from '../../runs/run-steps.js';
import { runAfter } from '../../time/timers.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import type { RedisQueueParts } from '../redis-queue-parts.js';
import type { Claims } from '../runs/claims.js';
import type { StopGate } from '../runs/stop-gate.js';
import { decodeData, encodeData, HOST, lastSavedRun } from '../runs/stored-run.js';
import type { Claim } from '../scripts/running.js';
import type { Save, SavedStep, SaveResult, TakenTurn } from '../scripts/turns.js';
import {
  decodeState,
  decodeWaiting,
  encodeState,
  postOf,
  storedChange,
  wellFormed,
} from './stored-changes.js';
import type { EndedRun, TurnCounts } from './turn-counts.js';

export interface FleetTurnParts extends Pick<RedisQueueParts, 'executor' | 'runs'> {
  readonly redis: RedisConnection;
  readonly claims: Claims;
  readonly counts: TurnCounts;
  readonly stop: StopGate;
  /** Resolves when Redis has answered, however long that takes. */
  save(job: string, save: Save): Promise<SaveResult>;
}

interface Step {
  /** As it started. */
  readonly run: Run;
  ended?: EndedRun & Pick<Outcome, 'effects'>;
}

const UNDONE: Outcome = { state: 'interrupted', reason: 'its key was changed as it was running' };

export class FleetTurn {
  readonly #parts: FleetTurnParts;
  readonly #job: JobSettings;
  /** Its id is that of the run that is running. */
  readonly #claim: { -readonly [Field in keyof Claim]: Claim[Field] };
  /** The lease under which it was taken. After a gap, the key may have moved on. */
  readonly #lease: number;
  readonly #first: Run;
  readonly #wasCutOff: boolean;
  readonly #lookahead: Lookahead<{ run: Run; method: string }>;
  /** Those that are not saved. */
  #steps: Step[] = [];
  #undone: string[] | undefined;
  #saving: Promise<void> | undefined;
  #isClosed = false;
  /** How many runs it has started. */
  length = 0;

  /** Throws if its first run cannot be read. */
  constructor(
    parts: FleetTurnParts,
    job: JobSettings,
    claim: Claim,
    lease: number,
    taken: TakenTurn,
  ) {
    const [id, , data, state, waitingJson, queuedAt, cutOffs, wasAlone, tries, led] = taken;
    const time = parts.redis.clock.now();
    let run = lastSavedRun(job.name, id, decodeData(data));
    if (tries > 0) run = { ...run, attempt: run.attempt + tries };
    for (let i = 0; i < cutOffs; i++) run = afterDeath(run, wasAlone === 1 && i === 0, time);
    // A schedule that was posted again has taken over a slot that was overdue.
    if (run.repeat && 'cron' in run.repeat && run.repeat.time > queuedAt)
      run = { ...run, repeat: { ...run.repeat, time: queuedAt } };
    const ahead = run.deaths ? [] : readAhead(job.name, led);
    const waiting = decodeWaiting(waitingJson);
    const found = { job: job.name, key: run.key as string, state: decodeState(state) };
    this.#parts = parts;
    this.#job = job;
    this.#claim = claim;
    this.#lease = lease;
    this.#first = run.state === 'delayed' ? movedTo(run, 'queued', run.at) : run;
    this.#wasCutOff = cutOffs > 0;
    this.#lookahead = new Lookahead(found, ahead, () => waiting);
  }

  /** One more death would fail its first run, so that must be its own doing. */
  get isSuspect(): boolean {
    return this.#first.deaths === MAX_DEATHS - 1;
  }

  /** Resolves when its attempts are over, with a promise for their saving. Neither rejects. */
  async work(permit: KeptPermit, isAlone = false): Promise<{ saved: Promise<void> }> {
    const { redis, claims } = this.#parts;
    let run: Run | undefined = started(this.#first, redis.clock.now());
    if (run.repeat || run.deaths || this.#wasCutOff) run = await this.#announce(run, isAlone);
    const closesAt = now() + WINDOW_MS;
    const window = this.#lookahead.hasMore && runAfter(WINDOW_MS, () => this.#saveEnded());
    while (run && !this.#parts.stop.isClosed && claims.hasLeaseSince(this.#lease)) {
      const step: Step = { run };
      this.#steps.push(step);
      this.#claim.id = run.id;
      this.length++;
      const outcome = await claims.execute(this.#claim, permit.attempt(run, this.#lookahead.view));
      step.ended = this.#end(run, outcome);
      const next = now() < closesAt && this.#mayGoOn ? this.#lookahead.next(outcome) : undefined;
      run = next && started(next.run, redis.clock.now());
    }
    if (window) window.cancel();
    permit.release();
    return { saved: (this.#saving ?? Promise.resolve()).then(() => this.#save()) };
  }

  get #mayGoOn(): boolean {
    return !this.#isClosed && !this.#parts.runs.job(this.#job.name).paused;
  }

  /** Stores a start that must be known before it happens. Resolves with nothing if it may not. */
  async #announce(first: Run, isAlone: boolean): Promise<Run | undefined> {
    const time = this.#parts.redis.clock.now();
    // From now on, so that the method and all others find it waiting, and can remove it.
    const next = nextOccurrence(first, time, time);
    const run = { ...first, repeat: undefined };
    if (next) this.#lookahead.count(next.event.method as string, 1);
    const running = { id: run.id, data: dataOf(run), next: next && postOf(next, time), isAlone };
    const answer = this.#parts.stop.unlessClosed(this.#send({ steps: [], running }));
    return (await answer.catch(() => {})) === 'saved' ? run : undefined;
  }

  #end(before: Run, outcome: Outcome): NonNullable<Step['ended']> {
    const run = concluded(before, outcome, this.#job, this.#parts.redis.clock.now());
    const effects = hasEnded(run) && run.state === outcome.state ? outcome.effects : undefined;
    const isKept = effects?.isKept ?? true;
    return { run: isKept ? extended(run, { host: HOST }) : run, isKept, effects };
  }

  /** The ends of quick runs must not wait for a slow one. */
  #saveEnded(): void {
    this.#isClosed = true;
    if (this.#steps.length > 1) this.#saving = this.#save();
  }

  async #save(): Promise<void> {
    const { executor, counts, redis } = this.#parts;
    const steps = this.#steps;
    const ended = steps.flatMap((step) => step.ended ?? []);
    const running = steps[ended.length]?.run;
    const time = redis.clock.now();
    const state = ended.findLast(({ effects }) => effects?.state !== undefined)?.effects?.state;
    const save = {
      steps: ended.map(savedStep),
      state: state && encodeState(state),
      changes: ended
        .flatMap(({ effects }) => effects?.changes ?? [])
        .map((each) => storedChange(each, time)),
      running: running && { id: running.id, data: dataOf(running) },
      undone: this.#undone,
    };
    const result = await counts.around(this.#claim, ended, () => this.#send(save));
    if (result === 'saved') {
      this.#steps = steps.slice(ended.length);
      return;
    }
    if (typeof result === 'number') {
      this.#undone = [...steps.slice(result).map(({ run }) => run.id), ...(this.#undone ?? [])];
      this.#steps = steps.slice(0, result);
      if (!running) return this.#save();
    }
    if (running) executor.abort(running.id, result === 'erased' ? ERASED : UNDONE);
  }

  #send(save: Omit<Save, 'lane' | 'token'>): Promise<SaveResult> {
    const { lane = '', token } = this.#claim;
    return this.#parts.save(this.#job.name, { lane, token, ...save });
  }
}

function dataOf(run: Run): string {
  return encodeData({ run, isLaned: true });
}

function savedStep({ run, isKept, effects }: NonNullable<Step['ended']>): SavedStep {
  const { id, state, at, reason, output, event } = run;
  const isAwaited = event.type !== 'post' && hasEnded(run);
  const reply = { state, reason, output, answer: effects?.answer } as Reply;
  return {
    id,
    state,
    at: Math.ceil(at),
    data: isKept ? dataOf(run) : undefined,
    reason: reason && wellFormed(reason),
    reply: isAwaited ? JSON.stringify(reply) : undefined,
  };
}

function afterDeath(run: Run, wasAlone: boolean, time: number): Run {
  const reason = 'its process died, or lost touch with Redis, while it was running';
  const running = run.state === 'running' ? run : started(run, time);
  const died = wasAlone ? 'alone' : 'with others';
  return concluded(running, { state: 'interrupted', reason, died }, undefined, time);
}

/** Takes ids and data by turns. It stops at a run whose start must be stored first, or that it cannot read. */
function readAhead(job: string, led: readonly string[]): { run: Run; method: string }[] {
  const ahead = [];
  try {
    for (let i = 0; i < led.length; i += 2) {
      const run = lastSavedRun(job, led[i] as string, decodeData(led[i + 1] as string));
      if (run.deaths) break;
      ahead.push({ run, method: run.event.method as string });
    }
  } catch {
    // It is reported when it is the head.
  }
  return ahead;
}
