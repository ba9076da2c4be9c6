import { shareThread } from '../time/share-thread.js';
import type { Shelf } from './key-table.js';
import type { Run, RunState } from './run.js';
import type { RunPosition } from './run-order.js';
import type { Scannable, ScanRange } from './run-selection.js';
import type { RunTable } from './run-table.js';

const PAGE_RUNS = 1000;

/** Reads through the runs on this machine's disk. */
export class TableScan implements Scannable {
  readonly #runs: RunTable;

  constructor(runs: RunTable) {
    this.#runs = runs;
  }

  async *scan(job: string, state: RunState, range: ScanRange): AsyncGenerator<Run> {
    if (!this.#runs.job(job).counts[state]) return;
    // In the order in which a run moves between them.
    const shelves: Shelf[] = state === 'queued' ? ['parked', 'behind', 'queued'] : [state];
    for (const shelf of shelves) {
      for (const { id } of this.#positions(job, shelf, range)) {
        const run = this.#runs.get(id);
        if (run) yield run;
        await shareThread();
      }
    }
  }

  *#positions(job: string, shelf: Shelf, range: ScanRange): Generator<RunPosition> {
    const { since = -Number.MAX_VALUE, until = Number.MAX_VALUE, isLatestFirst } = range;
    for (
      let from: RunPosition | undefined = { at: isLatestFirst ? until : since, id: '' };
      from;
    ) {
      const page: RunPosition[] = isLatestFirst
        ? this.#runs.positionsBefore(job, shelf, from, PAGE_RUNS)
        : this.#runs.positionsAfter(job, shelf, from, PAGE_RUNS);
      const inRange = page.filter(({ at }) => at >= since && at < until);
      yield* inRange;
      from = inRange[PAGE_RUNS - 1];
    }
  }
}
