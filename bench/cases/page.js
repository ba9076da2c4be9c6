import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, launch, scratchFolder, startDaemon } from '../support/scratch.js';
import { elapsed, median } from '../support/timing.js';

const JOBS = 1000;
const STORED = 100_000;
const RUNS_A_SECOND = 500;
const LOADS = 7;
const range = (length) => Array.from({ length }, (_, i) => i);

/** One run in five is a command's, and they take turns. The rest go to a handler. */
const jobOf = (run) => (run % 5 ? 'busy' : `job-${(run / 5) % (JOBS - 1)}`);

async function filledDaemon() {
  const handler = {
    module: join(import.meta.dirname, '../support/idle-handler.js'),
    method: 'run',
  };
  const commands = range(JOBS - 1).map((i) => [
    `job-${i}`,
    { cron: `${i % 60} 3 1 1 *`, run: ['true'] },
  ]);
  const jobs = { busy: { handler, concurrency: 64 }, ...Object.fromEntries(commands) };
  const daemon = await startDaemon(scratchFolder(), { history: { keep: 2 * STORED }, jobs });
  const { client } = daemon;
  const runOnce = async (run) => client.wait((await client.post(jobOf(run))).id);
  for (let done = 0; done < STORED; done += 1000) {
    const runs = await Promise.all(range(1000).map((i) => runOnce(done + i)));
    assert(runs.every(({ state }) => state === 'succeeded'));
  }
  return { ...daemon, runOnce };
}

/** Keeps runs flowing while `work` goes on, and checks that the daemon kept up. */
async function underLoad(runOnce, work) {
  const [start, runs] = [performance.now(), []];
  const timer = setInterval(() => {
    const due = ((performance.now() - start) / 1000) * RUNS_A_SECOND;
    while (runs.length < due) runs.push(runOnce(runs.length));
  }, 10);
  await sleep(1000);
  const result = await work();
  clearInterval(timer);
  const loaded = performance.now() - start;
  assert((await elapsed(() => Promise.all(runs))) < loaded / 10, 'The daemon fell behind');
  return result;
}

async function overviewTimes() {
  const { config, runOnce } = await filledDaemon();
  const url = `${await once(launch(process.execPath, [CLI, 'ui', '-c', config]).stdout, 'data')}`;
  const browser = await (await import('../../test/support/chromium.js')).launchChromium();
  const measure = async () => {
    const [loads, searches] = [[], []];
    for (const i of range(LOADS)) {
      const page = await browser.newPage();
      const shows = (text) =>
        page.waitForFunction(
          (name) => document.querySelector('tbody')?.textContent.includes(name),
          text,
        );
      loads.push(await elapsed(() => page.goto(url.trim()).then(() => shows('job-48'))));
      assert.equal(await page.locator('.strip .mark').count(), 50 * 20);
      const name = `job-99${i}`;
      searches.push(await elapsed(() => page.fill('[type=search]', name).then(() => shows(name))));
      await page.context().close();
    }
    return [median(loads), median(searches)];
  };
  const [quiet] = await measure();
  const [busy, search] = await underLoad(runOnce, measure);
  await browser.close();
  return { quiet, busy, search };
}

export const cases = {
  page: {
    isRunOnce: true,
    mostRounds: 1,
    figures: [
      {
        title: 'Open the overview of 1,000 jobs and 100,000 runs',
        unit: 'ms',
        key: 'quiet',
        limit: 1000,
      },
      { title: 'The same under 500 runs a second', unit: 'ms', key: 'busy', limit: 1000 },
      { title: 'Search it under that load', unit: 'ms', key: 'search', limit: 1000 },
    ],
    contenders: { loopd: overviewTimes },
  },
};
