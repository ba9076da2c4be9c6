import { expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { HOLD, note, running } from '../../support/site.js';

const ALONE = `mkdir lock || exit 9; ${HOLD}; ${note('$LOOPD_JOB$LOOPD_PAYLOAD')}; rmdir lock`;

const postAll = (site, names) =>
  Promise.all(names.map(([job, payload]) => site.client.post(job, { payload })));

async function expectRunning(site, counts) {
  const read = async () => (await site.client.status()).jobs.map((job) => job.running);
  await expect.poll(read).toEqual(counts);
}

test('the runs of several jobs take a limit in the order of their coming, through a restart', async () => {
  const job = { run: ALONE, limit: 'disk' };
  const site = await running(
    { a: { ...job, concurrency: 3 }, b: job, c: job, free: { run: ['true'] } },
    { settings: { limits: { disk: 1 } } },
  );
  const order = ['c1', 'b1', 'b2', 'a1', 'c2', 'a2', 'a3', 'b3'];
  await postAll(site, order);
  expect(await site.runOnce('free')).toMatchObject({ state: 'succeeded' });
  const waitingFor = { kind: 'limit', name: 'disk', size: 1, heldBy: ['c'] };
  expect((await site.client.status()).jobs[0]).toMatchObject({ queued: 3, waitingFor });
  expect((await site.loopd('status')).stdout).toContain(
    'a: waiting for the limit disk (1 at once), held by c',
  );

  site.daemon.child.kill('SIGTERM');
  await site.daemon.prints('stopping, once 1 running');
  site.write({ go: '' });
  await site.daemon.ended;
  await site.start();
  await site.expectOut(order);
});

test('a run that cannot start keeps nobody waiting, and a reload changes a limit', async () => {
  const site = await running({});
  const reload = (limits, more, settings) => {
    const job = { run: HOLD, limit: 'disk' };
    const jobs = { a: job, b: job, c: { ...job, concurrency: 9 }, d: job, ...more };
    site.configure({ limits, jobs, ...settings });
    return site.client.reload();
  };
  const obstacles = async () =>
    (await site.client.status()).jobs.map(({ waitingFor }) => waitingFor?.kind);
  await reload({ disk: 2 });
  await site.client.pause('b');
  await postAll(site, ['a1', 'a2', 'b1', 'c1', 'd1', 'c2', 'c3', 'c4', 'c5']);
  await expectRunning(site, [1, 0, 1, 0]);

  await reload({ disk: 3 });
  await expectRunning(site, [1, 0, 1, 1]);
  await reload({ disk: 9 }, {}, { maxRunning: 4 });
  await expectRunning(site, [1, 0, 2, 1]);
  expect(await obstacles()).toEqual(['concurrency', undefined, 'maxRunning', undefined]);

  // The runs that are going count for the limit that their job now has.
  await reload({ disk: 9, net: 3 }, { c: { run: HOLD, limit: 'net', concurrency: 9 } });
  await expectRunning(site, [1, 0, 3, 1]);
  await reload({ disk: 1 }, { c: { run: HOLD, concurrency: 9 } });
  await expectRunning(site, [1, 0, 5, 1]);
  await site.client.resume('b');
  expect(await obstacles()).toEqual(['limit', 'limit', undefined, undefined]);
  site.write({ go: '' });
  await site.expectStates('b', ['succeeded']);
  await site.expectStates('a', ['succeeded', 'succeeded']);
});

test.each([
  ['dsik', 'There is no limit "dsik". Did you mean "disk"?'],
  ['constructor', 'Add it to limits'],
  ['"2"', 'For a number of runs, use concurrency'],
])('check refuses limit: %s', (limit, message) => {
  const { said } = judge(`limits: { disk: 1 }\njobs:\n  a: { run: x, limit: ${limit} }`);
  expect(said).toContain(message);
});
