import { wallNow } from '../../base/clock.js';
import { extended } from '../../base/extended.js';
import type { Executor } from '../runs/executor.js';
import type { JobSettings } from '../runs/job-settings.js';
import type { LaneEntry } from '../runs/key-table.js';
import { Reach } from '../runs/lookahead.js';
import { nextOccurrence } from '../runs/posted-runs.js';
import { hasEnded, type Run } from '../runs/run.js';
import { concluded, started } from '../runs/run-steps.js';
import type { Transaction } from '../store/transaction.js';
import { Turn, type TurnParts } from './turn.js';

export interface TurnsParts extends TurnParts {
  readonly executor: Executor;
  /** A stop waits for it. */
  keepTrackOf(work: Promise<void>): void;
}

/** Begins the turns of durable jobs, and clears up after those that a crash cut off. */
export class Turns {
  readonly #parts: TurnsParts;
  readonly #reach = new Reach();

  constructor(parts: TurnsParts) {
    this.#parts = parts;
  }

  /**
   * @param waiting The head of its key.
   * @param onLost For a run that is not stored, and need not be unless it takes long.
   */
  begin(tx: Transaction, waiting: Run, job: JobSettings, onLost?: (error: unknown) => void): void {
    const { runs, executor, keepTrackOf } = this.#parts;
    const permit = executor.grant(tx, job);
    const fresh = started(waiting, wallNow());
    const run = waiting.repeat ? { ...fresh, repeat: undefined } : fresh;
    const ahead = permit.mayRunAhead && !onLost && !run.deaths ? this.#runsAhead(run, job) : [];
    const record = ahead.length > 0 ? extended(run, { leads: ahead.length }) : run;
    const stored = onLost ? undefined : runs.put(tx, record, waiting);
    // From now on, so that the method and all others find it waiting, and can remove it.
    const next = waiting.repeat && nextOccurrence(waiting, runs.clock.now());
    if (next) runs.put(tx, next);
    const turn = new Turn(this.#parts, job, permit, { run, stored }, ahead);
    const offered = ahead.length;
    runs.keys.setHolder(tx, job.name, run.key as string, turn);
    tx.afterCommit(() =>
      keepTrackOf(turn.work(onLost).then(() => this.#reach.adjust(job.name, turn.length, offered))),
    );
  }

  /** Takes all the runs of durable jobs that were running when the last process died. */
  recover(tx: Transaction, running: readonly Run[]): void {
    const { runs, history, keepWaiting } = this.#parts;
    const reason = 'its process died while it was running';
    const died = running.length === 1 && !running[0]?.leads ? 'alone' : 'with others';
    for (const { id, job, key = '', leads = 0 } of running) {
      for (const led of leads > 0 ? runs.keys.first(job, key, leads) : []) {
        const run = runs.get(led.id) as Run;
        if (!run.deaths) runs.put(tx, { ...run, attempt: run.attempt + 1, deaths: 1 }, run);
      }
      const stored = runs.get(id) as Run;
      const outcome = { state: 'interrupted', reason, died } as const;
      const run = concluded({ ...stored, leads: undefined }, outcome, undefined, wallNow());
      if (hasEnded(run)) history.discard(tx, run, stored);
      else keepWaiting(tx, run, stored);
    }
  }

  #runsAhead({ key = '' }: Run, { name, methods = [] }: JobSettings): LaneEntry[] {
    const { keys } = this.#parts.runs;
    if (keys.get(name, key).lane === 0) return [];
    const entries = keys.first(name, key, this.#reach.of(name));
    const end = entries.findIndex(({ isQueued, method }) => !isQueued || !methods.includes(method));
    return end < 0 ? entries : entries.slice(0, end);
  }
}
