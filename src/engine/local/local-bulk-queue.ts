import { codeOf } from '../../base/errors.js';
import type { Run } from '../runs/run.js';
import type { BulkQueue, ChangeOutcome, PageChange, RunName } from '../runs/run-selection.js';
import { CANCELLED } from '../runs/run-steps.js';
import { TableScan } from '../runs/table-scan.js';
import type { Transaction } from '../store/transaction.js';
import type { HandoverTable } from './handover-table.js';
import type { LocalParts } from './local-parts.js';
import type { LocalQueue } from './local-queue.js';

interface Parts extends LocalParts {
  readonly local: LocalQueue;
  readonly handovers: HandoverTable;
}

/** Changes many of this machine's runs. The writes of a page share one commit. */
export class LocalBulkQueue extends TableScan implements BulkQueue {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    super(parts.runs);
    this.#parts = parts;
  }

  change(page: readonly RunName[], how: PageChange) {
    return Promise.allSettled(page.map(({ id }) => this.#changeOne(id, how)));
  }

  async #changeOne(id: string, how: PageChange): Promise<ChangeOutcome> {
    const { local, runs, handovers, executor } = this.#parts;
    for (;;) {
      try {
        const outcome = await local.change(id, (tx, run) =>
          how.isWanted(run) ? this.#apply(tx, run, how) : 'unwanted',
        );
        // Its attempt may be over, and the end on its way to the disk.
        return outcome === 'ending' && !executor.abort(id, CANCELLED) ? 'unwanted' : outcome;
      } catch (error) {
        if (codeOf(error) === 'NOT_FOUND') return 'absent';
        if (codeOf(error) !== 'REDIS_AWAY') throw error;
        // It was being handed over, and is in one queue or the other once Redis has answered.
        const run = runs.get(id);
        if (run && !(await handovers.whenSettled(run))) throw error;
      }
    }
  }

  #apply(tx: Transaction, run: Run, { verb, isShared }: PageChange): ChangeOutcome {
    const { local, runs } = this.#parts;
    // Within one millisecond the queue goes by id, and the ids of deliveries are in no order.
    if (verb === 'retry') local.requeue(tx, run, isShared(run), runs.timeAtBack());
    else if (verb === 'purge') this.#purge(tx, run);
    else if (run.state === 'running') return 'ending';
    else local.callOff(tx, run);
    return 'changed';
  }

  #purge(tx: Transaction, run: Run): void {
    const { runs } = this.#parts;
    // In a store of an earlier loopd, only the history knows when the job last succeeded.
    if (run.state === 'succeeded' && runs.job(run.job).succeededAt === undefined) {
      const succeededAt = runs.succeededAt(run.job);
      runs.updateJob(tx, run.job, (record) => Object.assign(record, { succeededAt }));
    }
    runs.delete(tx, run);
  }
}
