import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../build/engine/engine.js';
import { Database } from '../../build/engine/store/database.js';
import { openRig } from '../support/open-rig.js';
import { tempFolder } from '../support/scoped.js';

test('it runs jobs that are plain data, with no config and no socket', async () => {
  const database = new Database(join(tempFolder(), 'runs.mdb'));
  const history = { keep: 10, keepFailed: 10, maxAge: 1e6 };
  const engine = new Engine(database, { logger: console, trouble: console.warn }, history);
  onTestFinished(async () => {
    await engine.drain();
    await engine.close();
    await database.close();
  });
  const retry = { attempts: 1, backoff: 0, maxBackoff: 0 };
  const job = { name: 'double', concurrency: 1, retry, onInterrupt: 'retry', schedules: [] };
  engine.executor.performers.install('double', {
    perform: async ({ run }) => ({ state: 'succeeded', result: `${2 * run.event.number}` }),
    async close() {},
  });
  engine.configure({ jobs: [job], limits: {}, maxRunning: 1, maxQueued: 10, history });
  engine.serve(job);

  const run = engine.newRun('double', { type: 'any', time: 0, number: 21 });
  await database.write((tx) => engine.add(tx, run, false));
  await expect.poll(() => engine.find(run.id)).toMatchObject({ state: 'succeeded', result: '42' });
});

test.each([
  ['a limit', { limits: { one: 1 } }, { limit: 'one' }],
  ['maxRunning', { maxRunning: 1 }, {}],
])('a run does not look at every job that waits for %s', async (_what, settings, job) => {
  const names = Array.from({ length: 300 }, (_, i) => `job-${i}`);
  const jobs = Object.fromEntries(names.map((name) => [name, job]));
  const rig = await openRig({ ...settings, jobs });
  await Promise.all(names.map((name, i) => rig.post(name, i === 0 ? 'held' : name)));
  const { runs } = rig.engine;
  const [read, reads] = [runs.job.bind(runs), []];
  runs.job = (name) => reads.push(name) && read(name);
  rig.running[0].end();
  await rig.settle();
  expect(rig.attempts.map(({ event }) => event.job)).toEqual(names);
  expect(reads.length / names.length).toBeLessThan(20);
});
