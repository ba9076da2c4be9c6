// Lists, gathers and counts the runs of a selection, from any number of queues.

import { isAskedFor, type ListedRun, Listing, type RunQuery } from './listing.js';
import { hasEnded, RUN_STATES, type Run } from './run.js';
import type { RunSelection, Scannable } from './run-selection.js';

/** What is kept of so many runs takes about 30 MB. It is twice what a job keeps of its failures. */
const MAX_GATHERED = 200_000;

/** The local queue comes first. So, as in any listing, a run that is in both counts as in Redis. */
export async function listSelected(
  queues: readonly Scannable[],
  selection: RunSelection,
  { limit, before }: Pick<RunQuery, 'limit' | 'before'>,
): Promise<ListedRun[]> {
  const listing = new Listing(limit);
  const query = { ...selection, limit, before };
  const until = before ? Math.min(selection.until ?? Infinity, before.at + 1) : selection.until;
  for (const { queue, job, state } of placesOf(queues, selection)) {
    const isInOrder = hasEnded({ state });
    const range = isInOrder ? { since: selection.since, until, isLatestFirst: true } : {};
    let found = 0;
    for await (const run of queue.scan(job, state, range)) {
      if (!selection.matches(run) || !isAskedFor(query, run)) continue;
      listing.add(run);
      if (isInOrder && ++found === limit) break;
    }
  }
  return listing.runs();
}

/**
 * Gives what `note` keeps of each matching run. All but the largest selections come as one group, in
 * which each run is once, as it was last seen. A group is to be dealt with before the next is read.
 */
export async function* gatherSelected<Queue extends Scannable, Note>(
  queues: readonly Queue[],
  selection: RunSelection,
  note: (run: Run, queue: Queue) => Note,
): AsyncGenerator<Note[]> {
  const group = new Map<string, Note>();
  const take = () => {
    const notes = [...group.values()];
    group.clear();
    return notes;
  };
  for (const { queue, job, state } of placesOf(queues, selection)) {
    for await (const run of queue.scan(job, state, hasEnded({ state }) ? selection : {})) {
      if (!selection.matches(run)) continue;
      if (group.set(run.id, note(run, queue)).size === MAX_GATHERED) yield take();
    }
  }
  yield take();
}

export async function countSelected(
  queues: readonly Scannable[],
  selection: RunSelection,
): Promise<number> {
  let count = 0;
  for await (const group of gatherSelected(queues, selection, () => true)) count += group.length;
  return count;
}

/** In the order of a run's life, so that one which moves on meanwhile is still met. */
function* placesOf<Queue>(queues: readonly Queue[], { jobs, states }: RunSelection) {
  for (const job of jobs)
    for (const queue of queues)
      for (const state of RUN_STATES) if (states.includes(state)) yield { queue, job, state };
}
