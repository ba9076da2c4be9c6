import { expect, onTestFinished, test } from 'vitest';
import { Daemon } from '../../../build/daemon/daemon.js';
import { runAfter, runAt, runEvery } from '../../../build/engine/time/timers.js';
import { printedErrors } from '../../support/scoped.js';
import { Site } from '../../support/site.js';

function fail() {
  throw new Error('trigger bug');
}

async function start() {
  const log = [];
  const config = new Site({ jobs: {} }).at('loopd.yaml');
  const daemon = await Daemon.start({ config, onLog: (line) => log.push(JSON.parse(line)) });
  onTestFinished(() => daemon.stop());
  return { daemon, errors: () => log.filter(({ err }) => err) };
}

test.each([
  ['runAfter throws', () => runAfter(1, fail)],
  ['runAt rejects with', () => runAt(Date.now(), async () => fail())],
  ['runEvery throws', () => runEvery(1, fail)],
])('what an action of %s is logged, with its stack', async (_what, set) => {
  const { errors } = await start();
  const timer = set();
  onTestFinished(() => timer.cancel());
  await expect
    .poll(() => errors()[0])
    .toMatchObject({
      msg: 'a timer failed: trigger bug',
      err: { stack: expect.stringContaining('timers.test.js') },
    });
});

test('once the daemon has stopped, it is printed', async () => {
  const { daemon } = await start();
  await daemon.stop();
  const printed = printedErrors();
  runAfter(1, fail);
  await expect.poll(printed).toEqual(['a timer: trigger bug']);
});
