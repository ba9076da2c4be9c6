import type { Run } from '../runs/run.js';
import { MAX_DEATHS } from '../runs/run-steps.js';
import type { RunTable } from '../runs/run-table.js';
import { Memory } from '../store/memory.js';
import type { Transaction } from '../store/transaction.js';

/**
 * The runs of durable jobs that one more death of the process would fail. They go first, and one at a
 * time with no other beside them, so that it is clear whose doing that death is.
 */
export class Suspects {
  readonly #runs: RunTable;
  readonly #ids: Memory<readonly string[]>;

  /** @param cutOff What was running when the last process died. */
  constructor(runs: RunTable, cutOff: readonly Run[]) {
    const suspects = cutOff.filter(({ deaths = 0 }) => deaths + 1 >= MAX_DEATHS - 1);
    this.#runs = runs;
    this.#ids = new Memory<readonly string[]>(suspects.map(({ id }) => id));
  }

  /**
   * The one that has the process to itself, if any is left.
   *
   * @param onNext Is called if that is no longer the same one.
   */
  current(
    tx: Transaction,
    mayStart: (job: string) => boolean,
    onNext: () => void,
  ): Run | undefined {
    for (;;) {
      const ids = this.#ids.get(tx);
      if (ids.length === 0) return undefined;
      const run = this.#runs.get(ids[0] as string);
      const isWaiting = run?.state === 'queued' && run.deaths && !run.parked && mayStart(run.job);
      if (isWaiting || run?.state === 'running') return run;
      this.#ids.set(tx, ids.slice(1));
      onNext();
    }
  }
}
