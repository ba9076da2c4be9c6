import { LoopdError } from '../../base/errors.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import type { Engine } from '../../engine/engine.js';
import type { LocalQueue } from '../../engine/local/local-queue.js';
import type { Executor } from '../../engine/runs/executor.js';
import { WAITING_STATES } from '../../engine/runs/run.js';
import type { RunTable } from '../../engine/runs/run-table.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { JobRuns } from '../triggers/trigger-job.js';

/** One job's view of the local queue. */
export class LocalJobRuns implements JobRuns {
  readonly #name: string;
  readonly #isDebounced: () => boolean;
  readonly #runs: RunTable;
  readonly #executor: Executor;
  readonly #queue: LocalQueue;

  constructor(name: string, isDebounced: () => boolean, { runs, executor, local }: Engine) {
    this.#name = name;
    this.#isDebounced = isDebounced;
    this.#runs = runs;
    this.#executor = executor;
    this.#queue = local;
  }

  get room(): number {
    return this.#queue.roomFor(this.#name);
  }

  get isEmpty(): boolean {
    const { counts } = this.#runs.job(this.#name);
    return !counts.running && !WAITING_STATES.some((state) => counts[state]);
  }

  get running(): number {
    return this.#executor.runningOf(this.#name);
  }

  get finished(): number {
    return this.#runs.job(this.#name).duration.runs;
  }

  get lastSuccessAt(): number | undefined {
    return this.#runs.list(this.#name, 'succeeded', 1, true)[0]?.at;
  }

  fullQueue(): LoopdError {
    return new LoopdError(
      'QUEUE_FULL',
      `The queue of ${this.#name} has its limit of ${this.#queue.maxQueued} runs (maxQueued)`,
    );
  }

  get(id: string): Run | undefined {
    return this.#runs.get(id);
  }

  joinable(id: string): Run | undefined {
    const run = this.#isDebounced() ? undefined : this.#runs.get(id);
    return run?.events === 1 && (run.state === 'queued' || run.state === 'delayed')
      ? run
      : undefined;
  }

  wake(tx: Transaction, id: string): void {
    this.#queue.wake(tx, id);
  }
}
