import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startUi } from '../support/page.js';
import { root } from '../support/processes.js';
import { freePort, running, Site } from '../support/site.js';

const READINGS = [
  'overview',
  'timeline',
  'job?name=job',
  'run?id=x',
  'output?id=x',
  'daemons',
  'live',
];
const CHANGES = ['post', 'pause', 'resume', 'retry', 'cancel', 'retry-selected', 'cancel-selected'];
const body = { job: 'job', run: 'x' };

async function statuses(ui, headers) {
  const answers = await Promise.all([
    ...READINGS.map((path) => ui.ask(`/api/${path}`, { headers })),
    ...CHANGES.map((path) => ui.ask(`/api/${path}`, { headers, body })),
  ]);
  return [...new Set(answers.map(({ status }) => status))];
}

async function expectUntouched(site) {
  expect(await site.runs()).toEqual([]);
  expect((await site.client.status()).jobs[0].paused).toBe(false);
}

test('every reading and change needs the token, and a request from this site', async () => {
  const site = await running({ job: { run: 'true' } });
  const ui = await startUi(site);
  expect(ui.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/#token=[\w-]{32}$/);
  for (const authorization of ['', 'Bearer', 'Bearer wrong', `Bearer ${ui.token}x`, ui.token])
    expect(await statuses(ui, { authorization }), authorization).toEqual([401]);
  for (const host of [
    'other.example',
    `other.example:${ui.port}`,
    'localhost.other.example',
    '192.0.2.1',
  ])
    expect(await statuses(ui, { host }), host).toEqual([403]);
  for (const origin of ['https://other.example', 'null', 'http://127.0.0.1:1'])
    expect(await statuses(ui, { origin }), origin).toEqual([403]);
  const elsewhere = { authorization: '', cookie: `token=${ui.token}` };
  expect((await ui.ask(`/api/overview?token=${ui.token}`, { headers: elsewhere })).status).toBe(
    401,
  );
  expect((await ui.ask('/', { headers: { host: 'other.example' } })).status).toBe(403);
  expect((await ui.ask('/sign-in', { method: 'POST' })).status).toBe(401);
  for (const path of CHANGES) expect((await ui.ask(`/api/${path}?job=job`)).status).toBe(404);
  await expectUntouched(site);

  const own = { host: `localhost:${ui.port}`, origin: `http://localhost:${ui.port}` };
  expect((await ui.ask('/api/post', { headers: own, body })).status).toBe(200);
  await site.expectStates('job', ['succeeded']);
  expect(ui.process.stderr + site.daemon.stdout).not.toContain(ui.token);
});

test('answers have a strict policy and no CORS header, and the script is small', async () => {
  const ui = await startUi(new Site({ jobs: {} }));
  const preflight = { origin: 'https://other.example', 'access-control-request-method': 'POST' };
  for (const { headers } of [
    await ui.ask('/'),
    await ui.ask('/api/overview'),
    await ui.ask('/api/post', { method: 'OPTIONS', headers: preflight }),
  ]) {
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers['content-security-policy']).not.toMatch(/unsafe|\*/);
    expect(Object.keys(headers).filter((name) => name.startsWith('access-control'))).toEqual([]);
  }
  const { text } = await ui.ask('/page.js');
  expect(text).toBe(readFileSync(join(root, 'dist/page/page.js'), 'utf8'));
  expect(gzipSync(text).length).toBeLessThan(60_000);
});

test('the server itself refuses changes when it is read-only', async () => {
  const site = await running({ job: { run: 'true' } });
  const ui = await startUi(site, ['--read-only']);
  for (const path of CHANGES) expect((await ui.ask(`/api/${path}`, { body })).status).toBe(403);
  expect((await ui.read('/api/overview')).total).toBe(1);
  await expectUntouched(site);
});

test('--origin lets a proxy in, and a host beyond loopback is warned of', async () => {
  const site = await running({ job: { run: 'true' } });
  const port = `${await freePort()}`;
  const origin = 'https://jobs.example.org';
  const proxied = site.launch(['ui', '--port', port, '--origin', origin], {
    env: { LOOPD_UI_TOKEN: 'a#b&c=0123456789%' },
  });
  await proxied.prints(`${origin}/#token=a%23b%26c%3D0123456789%25\n`);
  const headers = { origin, authorization: 'Bearer a#b&c=0123456789%' };
  expect((await fetch(`http://127.0.0.1:${port}/api/overview`, { headers })).status).toBe(200);
  expect(proxied.stderr).toBe('');

  const wide = await startUi(site, ['--host', '0.0.0.0']);
  await wide.process.prints('Put a proxy with TLS in front');
});

test('bad options and bad requests name their cause', async () => {
  const site = await running({ job: { run: 'true' } });
  const ui = await startUi(site);
  for (const [args, env, cause] of [
    [['--port', ui.port], {}, 'another program is listening there'],
    [['--config', 'missing.yaml'], {}, 'missing.yaml'],
    [['--port', 'http'], {}, '--port must be a number'],
    [['--origin', 'jobs.example.org/path'], {}, '--origin must be like'],
    [[], { LOOPD_UI_TOKEN: ' ' }, 'cannot be empty'],
  ]) {
    const { code, stdout, stderr } = await site.launch(['ui', ...args], { env }).ended;
    expect([code > 0, stdout, stderr]).toEqual([true, '', expect.stringContaining(cause)]);
  }
  for (const [path, body, status, cause] of [
    ['/api/post', '{', 400, 'Expected a JSON object'],
    ['/api/post', { job: 'jbo' }, 404, 'job'],
    ['/api/post', { job: 'job', payload: 1 }, 400, 'payload'],
    ['/api/job?name=job&state=done', undefined, 400, 'state'],
    ['/api/job?name=job&before=soon', undefined, 400, 'before'],
    ['/api/run?id=none', undefined, 404, 'none'],
  ])
    expect(await ui.ask(path, { body })).toMatchObject({
      status,
      text: expect.stringContaining(cause),
    });
  await expectUntouched(site);
});

test('triggers are put into words', async () => {
  const triggers = {
    'Every 5 minutes (Asia/Tokyo)': { cron: '*/5 * * * *' },
    'At 00:00 (Europe/Berlin)': { cron: '@daily', timezone: 'Europe/Berlin' },
    'At 09:30, Monday through Friday (Asia/Tokyo)': { cron: '30 9 * * mon-fri' },
    'At 00:00, on day 13 of the month, and on Friday (Asia/Tokyo)': { cron: '0 0 13 * 5' },
    'Once, on 2099-01-02 at 03:00 UTC': { at: '2099-01-02T03:00Z' },
    'Every 1h': { every: '1h' },
    '2h after the daemon starts': { after: '2h' },
    'On the signal SIGUSR2': { signal: 'SIGUSR2' },
    'A line on ./in.sock': { socket: 'in.sock' },
  };
  const jobs = Object.values(triggers).map((job, i) => [`job-${i}`, { ...job, run: 'true' }]);
  const ui = await startUi(await running(Object.fromEntries(jobs), { env: { TZ: 'Asia/Tokyo' } }));
  const overview = await ui.read('/api/overview');
  expect(overview.jobs.flatMap((job) => job.triggers)).toEqual(Object.keys(triggers));
});
