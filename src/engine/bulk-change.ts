import { wallNow } from '../base/clock.js';
import type { Engine } from './engine.js';
import { LocalBulkQueue } from './local/local-bulk-queue.js';
import type { Run } from './runs/run.js';
import { positionOf } from './runs/run-order.js';
import type { BulkQueue, PageChange, RunName, RunSelection } from './runs/run-selection.js';
import { gatherSelected } from './runs/selected-runs.js';

/** A page is one commit, or a few scripts, and nothing else is served during each. */
const [PAGE_RUNS, PAGE_LENGTH] = [500, 2 ** 22];
const READ_PER_REPORT = 1000;

export interface BulkOrder<Reason extends string> extends Omit<PageChange, 'isWanted'> {
  readonly selection: RunSelection;
  readonly isDryRun: boolean;
  /** For a matching run that is not to be changed. */
  whyLeave(run: Run): Reason | undefined;
  /** Is told how many runs have been changed, of those that are found so far. It throws to stop. */
  report(changed: number, total: number): void;
}

/** The little that is kept of a run until its page comes. */
interface Candidate<Reason> extends RunName {
  readonly queue: BulkQueue;
  readonly why: Reason | undefined;
  /** That of its payload. */
  readonly length: number;
  readonly rank: number;
  readonly time: number;
}

/** The local one comes first. */
export function bulkQueuesOf(engine: Engine): BulkQueue[] {
  const local = new LocalBulkQueue(engine);
  return engine.redis ? [local, engine.redis.bulkQueue()] : [local];
}

/**
 * One retry, cancel or purge of a selection. It first finds the runs and only then changes them, so one
 * that fails again meanwhile is not met a second time. It stores nothing of its own: each run is changed
 * or not, wherever it is cut off.
 */
export class BulkChange<Reason extends string> {
  /** In a dry run, how many would be. */
  changed = 0;
  /** A run has `movedOn` if it stopped matching after it was found. */
  readonly left: Partial<Record<Reason | 'movedOn', number>> = {};
  /** The ids of the changed runs that were running, and have only been told to end. */
  readonly ending = new Set<string>();
  readonly #engine: Engine;
  readonly #order: BulkOrder<Reason>;
  #total = 0;

  constructor(engine: Engine, order: BulkOrder<Reason>) {
    this.#engine = engine;
    this.#order = order;
  }

  /** If it rejects, the counts say how far it has got. */
  async run(): Promise<void> {
    const { verb, isDryRun, selection, whyLeave } = this.#order;
    const queues = bulkQueuesOf(this.#engine);
    const start = Math.min(wallNow(), this.#engine.redis?.time ?? Infinity);
    // Past the first group, the scan can meet what this change has brought about.
    await this.#pass(queues, (run) => {
      const isOwnWork = !isDryRun && verb === 'retry' && this.changed > 0;
      return selection.matches(run) && !(isOwnWork && positionOf(run).at >= start);
    });
    if (verb !== 'cancel' || isDryRun) return;
    // A run that failed during the scan may have gone back to the delayed ones, which had been read.
    const isMissed = (run: Run) =>
      run.event.time <= start && !this.ending.has(run.id) && !whyLeave(run);
    await this.#pass(queues, (run) => selection.matches(run) && isMissed(run));
  }

  async #pass(queues: readonly BulkQueue[], matches: (run: Run) => boolean): Promise<void> {
    const { verb, isDryRun, selection, whyLeave, report } = this.#order;
    let [read, found] = [0, 0];
    const isFound = (run: Run) => {
      if (read++ % READ_PER_REPORT === 0) report(this.changed, this.#total + found);
      return matches(run);
    };
    const note = (run: Run, queue: BulkQueue): Candidate<Reason> => {
      const { job, id, event } = run;
      const why = whyLeave(run);
      if (!why) found++;
      const [rank, time] = verb === 'cancel' ? placeToCancel(run) : placeOfArrival(run);
      return { job, id, queue, why, length: event.payload?.length ?? 0, rank, time };
    };
    for await (const group of gatherSelected(queues, { ...selection, matches: isFound }, note)) {
      for (const { why } of group) if (why) this.#leave(why);
      const wanted = group.filter(({ why }) => !why);
      this.#total += wanted.length;
      found = 0;
      if (isDryRun) {
        this.changed += wanted.length;
        continue;
      }
      for (const page of pagesOf(wanted.sort(verb === 'cancel' ? byRank : byArrival))) {
        report(this.changed, this.#total);
        await this.#changePage(queues, page);
      }
    }
  }

  async #changePage(queues: readonly BulkQueue[], page: readonly Candidate<Reason>[]) {
    const { selection, whyLeave } = this.#order;
    const how = {
      ...this.#order,
      isWanted: (run: Run) => selection.matches(run) && !whyLeave(run),
    };
    // Those that have left this machine's queue may have gone on to Redis.
    let absent: Candidate<Reason>[] = [];
    for (const queue of queues) {
      const runs = [...page.filter((each) => each.queue === queue), ...absent];
      const results = await queue.change(runs, how);
      absent = [];
      for (const [i, result] of results.entries()) {
        const run = runs[i] as Candidate<Reason>;
        if (result.status === 'rejected') continue;
        if (result.value === 'ending') this.ending.add(run.id);
        if (result.value === 'absent' && queue !== queues.at(-1)) absent.push(run);
        else if (result.value === 'absent' || result.value === 'unwanted') this.#leave('movedOn');
        else this.changed++;
      }
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    }
  }

  #leave(why: Reason | 'movedOn'): void {
    this.left[why] = (this.left[why] ?? 0) + 1;
  }
}

type Place = [rank: number, time: number];

/** Within one millisecond ids tell the order, except for those that several daemons may make. */
function placeOfArrival({ event, rememberedFor }: Run): Place {
  return [rememberedFor ? 1 : 0, event.time];
}

function byArrival<Reason>(a: Candidate<Reason>, b: Candidate<Reason>): number {
  return a.time - b.time || a.rank - b.rank || (a.rank === 1 ? 0 : a.id < b.id ? -1 : 1);
}

/** A run that may hold a key or a permit goes last, or one behind it would start and then be killed. */
function placeToCancel({ state, at }: Run): Place {
  return [state === 'running' ? 2 : state === 'delayed' ? 1 : 0, at];
}

function byRank<Reason>(a: Candidate<Reason>, b: Candidate<Reason>): number {
  return a.rank - b.rank || b.time - a.time;
}

function* pagesOf<Item extends { readonly length: number }>(items: readonly Item[]) {
  let [page, length]: [Item[], number] = [[], 0];
  for (const item of items) {
    length += item.length;
    if (page.push(item) < PAGE_RUNS && length < PAGE_LENGTH) continue;
    yield page;
    [page, length] = [[], 0];
  }
  if (page.length > 0) yield page;
}
