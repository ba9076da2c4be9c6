// Reads what the store has of a job, and checks that its records agree with its runs.
import assert from 'node:assert/strict';
import { ENDED_STATES } from '../../../build/engine/runs/run.js';

const OPEN_SHELVES = ['running', 'queued', 'behind', 'parked', 'delayed', 'gathering'];
const isWaiting = ({ state }) => state === 'queued' || state === 'delayed';

/** Returns the runs that have not ended. Each has one of the keys. */
export function auditOpenRuns(runs, job, keys) {
  const shelves = Object.fromEntries(OPEN_SHELVES.map((on) => [on, runs.list(job, on, Infinity)]));
  const open = Object.values(shelves).flat();
  assert(open.every(Boolean), `${job} has filed a run that it does not have`);
  assert.equal(new Set(open.map(({ id }) => id)).size, open.length, `${job} has filed a run twice`);
  const { counts, parked = 0 } = runs.job(job);
  for (const state of ['running', 'queued', 'delayed', 'gathering']) {
    const count = open.filter((run) => run.state === state).length;
    assert.equal(counts[state] ?? 0, count, `${job} has a wrong count of ${state} runs`);
  }
  assert.equal(parked, shelves.parked.length, `${job} has a wrong count of parked runs`);
  for (const key of keys) {
    const ofKey = (list) => list.filter((run) => run.key === key);
    const [own, wrong] = [ofKey(open), `the record of ${job} ${key} is wrong:`];
    const { head, gathering, lane, waiting } = runs.keys.get(job, key);
    for (const { id } of ofKey([...shelves.running, ...shelves.queued]))
      assert.equal(head, id, `${wrong} ${id} is not its head`);
    assert(!head || own.some(({ id }) => id === head), `${wrong} its head is gone`);
    assert(head || ofKey(shelves.behind).length === 0, `${wrong} it has a run due, and no head`);
    assert.equal(gathering, ofKey(shelves.gathering)[0]?.id, `${wrong} its batch`);
    const inLane = own.filter((run) => isWaiting(run) && run.id !== head).map(({ id }) => id);
    const entries = runs.keys.first(job, key, Infinity, true).map(({ id }) => id);
    assert.deepEqual([lane, entries.sort()], [inLane.length, inLane.sort()], `${wrong} its lane`);
    assert.deepEqual(
      waiting.flatMap(([method, count]) => Array(count).fill(method)).sort(),
      own.flatMap((run) => (isWaiting(run) ? [run.event.method ?? ''] : [])).sort(),
      `${wrong} what it has waiting`,
    );
  }
  return open;
}

/** For an engine that has been left alone for long enough. */
export function checkAtRest({ engine: { runs }, clock }, job, keys, methods) {
  const { counts, paused } = runs.job(job);
  for (const state of ENDED_STATES) {
    const count = runs.firstPositions(job, state, Infinity).length;
    assert.equal(counts[state] ?? 0, count, `${job} has a wrong count of ${state} runs`);
  }
  for (const run of auditOpenRuns(runs, job, keys)) {
    const isHeld = runs.get(runs.keys.get(job, run.key).head ?? '')?.state === 'delayed';
    const mayWait = run.parked
      ? !methods.includes(run.event.method)
      : run.state === 'delayed'
        ? run.at > clock.date().getTime()
        : run.state === 'queued' && (paused || isHeld);
    assert(mayWait, `${job} ${run.key} ${run.event.payload} is stuck: ${run.state}`);
  }
}
