import { join } from 'node:path';
import { expect, test } from 'vitest';
import { History } from '../../../build/engine/runs/history.js';
import { newRun } from '../../../build/engine/runs/run.js';
import { RunTable } from '../../../build/engine/runs/run-table.js';
import { Database } from '../../../build/engine/store/database.js';
import { closing, tempFolder } from '../../support/scoped.js';

function openHistory(retention) {
  const database = closing(new Database(join(tempFolder(), 'runs.mdb')));
  const runs = new RunTable(database);
  const history = new History(database, runs, {
    keep: 3,
    keepFailed: 3,
    maxAge: 1e6,
    ...retention,
  });
  const event = (payload) => ({ type: 'post', time: 0, payload });
  const end = (payload, at = Date.now(), more = []) =>
    database.write((tx) => {
      const first = runs.put(tx, newRun('job', event(payload), at));
      const run = more.length > 0 ? runs.merge(tx, first, more.map(event)) : first;
      history.record(tx, { ...run, state: 'succeeded' }, run);
    });
  const kept = () => runs.list('job', 'succeeded', Infinity).map((run) => run.event.payload);
  return { database, runs, end, kept };
}

test('however many runs end in one commit, the latest are kept, and a batch goes whole', async () => {
  const { database, runs, end, kept } = openHistory();
  await end('batch', Date.now(), ['second', 'third']);
  await Promise.all(Array.from({ length: 2500 }, (_, i) => end(`${i}`)));
  expect(kept()).toEqual(['2497', '2498', '2499']);
  expect(runs.job('job')).toMatchObject({ counts: { succeeded: 3 }, totals: { succeeded: 2501 } });
  expect(['runs', 'states', 'batches'].map((name) => database.table(name).getCount())).toEqual([
    3, 3, 0,
  ]);
});

test('a run that has just ended is kept, even if the clock has been set back', async () => {
  const { end, kept } = openHistory();
  for (const name of 'abc') await end(name, Date.now() + 60_000);
  await end('new');
  expect(kept()).toEqual(['new', 'b', 'c']);
});

test('runs that are too old go when the next ends', async () => {
  const { end, kept } = openHistory({ keep: 100 });
  await Promise.all([...'abc'].map((name) => end(name, Date.now() - 2e6)));
  await end('new');
  expect(kept()).toEqual(['new']);
});

test("a commit that fails leaves a job's counts as they were", async () => {
  const { database, runs, end } = openHistory();
  await end('a');
  await Promise.allSettled([end('b'), database.write(() => null.bug)]);
  await end('c');
  expect(runs.job('job').totals).toEqual({ succeeded: 2 });
});
