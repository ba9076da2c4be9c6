import { expect, test } from 'vitest';
import { running, Site } from '../support/site.js';

const jobs = { job: { run: ['true'] }, idle: { run: ['true'] } };

async function expectUnknownRefused(site) {
  for (const [args, said] of [
    [['--run', 'nosuch'], /There is no run "?nosuch/],
    [['--run', 'nosuch', '--follow'], /There is no run "?nosuch/],
    [['jbo'], /There is no job "jbo". Did you mean "job"/],
  ])
    expect(await site.loopd('logs', ...args)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(said),
    });
  expect(await site.loopd('logs', 'idle')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('There is nothing about the job "idle" in'),
  });
}

test('logs refuses a job or a run that there is not, with a daemon or without', async () => {
  const site = new Site({ jobs, history: { keep: 1 } });
  await expectUnknownRefused(site);
  await site.start();
  await expectUnknownRefused(site);
  const pruned = await site.runOnce('job');
  await site.runOnce('job');
  await site.expectStates('job', ['succeeded']);
  expect((await site.loopd('logs', '--run', pruned.id)).stdout).toContain('succeeded');
  await site.end('SIGTERM');
  await expectUnknownRefused(site);
});

test('history says when there are more runs than it shows', async () => {
  const site = await running(jobs);
  await Promise.all(Array.from({ length: 22 }, () => site.runOnce('job')));
  const listing = async (...args) => {
    const { stdout, stderr } = await site.loopd('history', ...args);
    return [stdout.match(/succeeded/g).length, stderr.includes('There are more runs: use --limit')];
  };
  expect(await listing()).toEqual([20, true]);
  expect(await listing('--limit', '22')).toEqual([22, false]);
  expect(await site.json('history')).toHaveLength(20);
  await site.end('SIGTERM');
  expect(await listing('job', '--limit', '21')).toEqual([21, true]);
});

test('history --run names the follow-ups', async () => {
  const site = await running({ ...jobs, first: { run: ['true'], onSuccess: ['job', 'idle'] } });
  const { id, followUps } = await site.runOnce('first');
  const { stdout } = await site.loopd('history', '--run', id);
  expect(followUps).toHaveLength(2);
  for (const { job, run } of followUps) expect(stdout).toContain(`follow-up ${job}, run ${run}\n`);
});
