import { readdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { expect, test } from 'vitest';
import { HOLD, running, Site } from '../support/site.js';

const jobs = {
  ok: { run: 'echo fine' },
  bad: { run: 'echo broken; exit 4' },
  never: { run: HOLD },
};

const contentsOf = (site) =>
  readdirSync(site.at('state')).map((name) => {
    const stats = statSync(site.at(`state/${name}`));
    return [name, stats.mtimeMs, stats.isFile() && readFileSync(site.at(`state/${name}`), 'hex')];
  });

test('it shows what the daemon showed, and changes nothing', async () => {
  const site = await running(jobs);
  await site.runOnce('ok');
  const bad = await site.runOnce('bad');
  await site.client.post('ok', { delay: 3_600_000 });
  const all = await site.client.history();
  await site.end('SIGTERM');
  const before = contentsOf(site);
  // The daemon's variables are seldom those of whoever asks.
  site.configure({ jobs: { ...jobs, ok: { run: 'x', env: { A: `\${NOT_SET_HERE}` } } } });

  expect(
    await Promise.all([
      site.json('history'),
      site.json('history', '--state', 'failed', '--limit', '1'),
      site.json('history', '--run', bad.id),
      site.json('history', 'never'),
    ]),
  ).toEqual([all, [bad], bad, []]);
  expect(
    await Promise.all([site.loopd('history', 'bda'), site.loopd('history', '--run', 'x')]),
  ).toMatchObject([
    { code: 2, stderr: 'There is no job "bda". Did you mean "bad"?\n' },
    { code: 2, stderr: expect.stringContaining('There is no run "x"') },
  ]);
  site.configure({ queue: { redis: 'redis://127.0.0.1' }, jobs });
  expect(await site.loopd('history', 'bad')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('exit code 4: broken'),
    stderr: expect.stringMatching(/^No daemon is running.*\nRuns that went through Redis are not/),
  });
  expect(contentsOf(site)).toEqual(before);

  truncateSync(site.at('state/runs.mdb'), 10_000);
  expect(await site.loopd('history')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is damaged'),
  });
});

test('it works after a crash, with a broken config, and while a daemon starts', async () => {
  const site = await running(jobs);
  await site.client.post('never');
  await site.expectStates('never', ['running']);
  await site.end('SIGKILL');
  const before = contentsOf(site);
  site.configure('jobs: [');
  expect(await site.loopd('history')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/never +running/),
    stderr: expect.stringContaining('cut off with the daemon'),
  });
  expect(contentsOf(site)).toEqual(before);

  site.configure({ jobs: { ...jobs, busy: { every: '20ms', run: ['true'] } } });
  site.write({ go: '' });
  const read = () => site.json('history', 'never');
  const [first, second] = await Promise.all([read(), read().then(read), site.start()]);
  expect([first, second]).toMatchObject([[{ job: 'never' }], [{ job: 'never' }]]);
  await site.expectStates('never', ['succeeded']);
});

test('it makes no state folder', async () => {
  const site = new Site({ jobs });
  expect(await site.loopd('history')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('none has stored a run'),
  });
  expect(readdirSync(site.folder)).not.toContain('state');
});
