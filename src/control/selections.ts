import { invalid } from '../base/argument-checks.js';
import { CancelledError, codeOf, InvalidArgumentError } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { BulkChange, bulkQueuesOf } from '../engine/bulk-change.js';
import type { Engine } from '../engine/engine.js';
import type { RunQuery } from '../engine/runs/listing.js';
import type { RunState } from '../engine/runs/run.js';
import type { BulkVerb, RunSelection } from '../engine/runs/run-selection.js';
import { countSelected, listSelected } from '../engine/runs/selected-runs.js';
import { BULK_RULES } from './bulk-rules.js';
import { matcherOf } from './match-selector.js';
import type {
  BulkProgress,
  BulkRequest,
  BulkResult,
  RunSelector,
} from './protocol/selector-types.js';
import type { ListedRun, Run } from './protocol/trigger-event.js';
import type { ServedJobs } from './reports/served-jobs.js';
import type { Caller, Notify } from './socket/caller.js';

export interface SelectionParts {
  readonly engine: Engine;
  readonly jobs: ServedJobs;
  /** The one that is named, which must be known, or else all. */
  jobsNamed(job: unknown): string[];
  /** For a run that has been told to end. */
  untilEnded(run: Run, caller: Caller): Promise<Run>;
  /** Runs have been deleted, of which no notice of a run can tell. */
  onPurged(job: string): void;
}

/** Answers the requests that have a selector. It is loaded for the first of them. */
export class Selections {
  readonly #parts: SelectionParts;
  /** Each holds a note of every run that it has found, so they go one at a time. */
  readonly #counts = new Serial();
  readonly #changes = new Serial();

  constructor(parts: SelectionParts) {
    this.#parts = parts;
  }

  async search(
    selector: RunSelector,
    page: Pick<RunQuery, 'limit' | 'before'>,
    caller: Caller,
  ): Promise<ListedRun[]> {
    const selection = whileThere(caller, await this.#select(selector));
    const queues = bulkQueuesOf(this.#parts.engine);
    return caller.inTurn('listing', () => listSelected(queues, selection, page));
  }

  async count(selector: RunSelector, caller: Caller): Promise<number> {
    const selection = whileThere(caller, await this.#select(selector));
    const queues = bulkQueuesOf(this.#parts.engine);
    return this.#counts.run(() => countSelected(queues, selection));
  }

  /** @param interruption Like a hang-up, it ends the change after the page that is under way. */
  async change(
    verb: BulkVerb,
    request: BulkRequest,
    caller: Caller,
    notify: Notify,
    interruption: AbortSignal,
  ): Promise<BulkResult> {
    const { engine, jobs, onPurged } = this.#parts;
    const selection = await this.#selectToChange(verb, request);
    let last: BulkProgress = { changed: 0, total: 0 };
    const change = new BulkChange(engine, {
      verb,
      selection,
      isDryRun: request.dryRun === true,
      whyLeave: (run) => BULK_RULES[verb].whyLeave(run, jobs),
      isShared: (run) => Boolean(engine.redis && jobs.find(run.job)?.isShared(run)),
      report(changed, total) {
        if (caller.isGone || interruption.aborted) throw interrupted();
        if (changed === last.changed && total === last.total) return;
        last = { changed, total };
        notify(last);
      },
    });
    try {
      await this.#changes.run(() => change.run());
    } finally {
      const { changed } = change;
      notify({ changed, total: Math.max(changed, last.total) } satisfies BulkProgress);
      if (changed > 0 && !request.dryRun) {
        engine.log.logger.info(
          {},
          `${verb} ${JSON.stringify(request.selector)}: ${changed} changed`,
        );
        if (verb === 'purge') selection.jobs.forEach(onPurged);
      }
    }
    const { changed, left, ending } = change;
    if (ending.size === 0) return { changed, left };
    const endings = Promise.all([...ending].map((id) => this.#endsCancelled(id, caller)));
    const outran = (await unlessInterrupted(endings, interruption)).filter((is) => !is).length;
    if (outran > 0) left.movedOn = (left.movedOn ?? 0) + outran;
    return { changed: changed - outran, left };
  }

  async #select(selector: RunSelector, usual?: readonly RunState[]): Promise<RunSelection> {
    const matcher = await matcherOf(selector, usual);
    return { ...matcher, jobs: this.#parts.jobsNamed(selector.job) };
  }

  async #selectToChange(verb: BulkVerb, { selector, all, dryRun }: BulkRequest) {
    const { usualStates, allowedStates } = BULK_RULES[verb];
    for (const [name, flag] of Object.entries({ all, dryRun }))
      if (flag !== undefined && typeof flag !== 'boolean')
        throw invalid(name, 'true or false', flag);
    const selection = await this.#select(selector, usualStates);
    if (!all && Object.keys(selector).length === 0)
      throw new InvalidArgumentError(
        `Say which runs to ${verb}, or set "all" if you mean them all`,
      );
    const wrong = selection.states.find((state) => !allowedStates.includes(state));
    if (wrong)
      throw invalid(
        `the state of the runs to ${verb}`,
        `one of ${allowedStates.join(', ')}`,
        wrong,
      );
    return selection;
  }

  /** Its work may have been done before it heard. */
  async #endsCancelled(id: string, caller: Caller): Promise<boolean> {
    const { engine, untilEnded } = this.#parts;
    try {
      return (await untilEnded(await engine.find(id), caller)).state === 'cancelled';
    } catch (error) {
      // The many that were cancelled with it may have pushed it out of the history.
      if (codeOf(error) === 'NOT_FOUND') return true;
      throw error;
    }
  }
}

function interrupted(): CancelledError {
  return new CancelledError('It was interrupted');
}

function unlessInterrupted<T>(work: Promise<T>, interruption: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const stop = () => reject(interrupted());
    if (interruption.aborted) stop();
    interruption.addEventListener('abort', stop);
    work.then(resolve, reject).finally(() => interruption.removeEventListener('abort', stop));
  });
}

/** A reading is not gone on with for a client that has hung up. */
function whileThere(caller: Caller, selection: RunSelection): RunSelection {
  const matches = (run: Run) => {
    if (caller.isGone) throw new CancelledError('The client has hung up');
    return selection.matches(run);
  };
  return { ...selection, matches };
}
