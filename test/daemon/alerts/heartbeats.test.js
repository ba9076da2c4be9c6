import { once } from 'node:events';
import { createServer } from 'node:http';
import { Daemon } from 'loopd/daemon';
import { expect, onTestFinished, test } from 'vitest';
import { judgeJob } from '../../support/load-config.js';
import { virtualClock } from '../../support/scoped.js';
import { freePort, HOLD, running, Site } from '../../support/site.js';

/** Stands in for a monitor. `answer` gives the status, or nothing to leave the request open. */
async function startMonitor(answer = () => 200) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers, response });
    const status = answer(request.url);
    if (status) response.writeHead(status).end('OK');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  const urls = (prefix = '') =>
    requests.map(({ url }) => url).filter((url) => url.startsWith(prefix));
  const expectUrls = (prefix, rests) =>
    expect.poll(() => urls(prefix)).toEqual(rests.map((rest) => prefix + rest));
  return { host, url: `http://${host}`, requests, urls, expectUrls };
}

test('a run pings its start and then its result, once however many attempts it takes', async () => {
  const { url, host, requests, urls, expectUrls } = await startMonitor();
  const retry = { attempts: 3, backoff: '1ms' };
  const site = await running({
    plain: { run: 'exit $LOOPD_PAYLOAD', retry, heartbeat: `${url}/plain` },
    third: { run: '[ $LOOPD_ATTEMPT = 3 ]', retry, heartbeat: `${url}/third` },
    query: { run: ['true'], heartbeat: `http://me:p%40ss@${host}/query/?create=1&a=%20#b` },
    late: {
      run: 'trap "exit 0" TERM; sleep 60 & wait',
      timeout: '300ms',
      heartbeat: `${url}/late`,
    },
    many: { run: HOLD, concurrency: 2, heartbeat: `${url}/many?create=1` },
    last: { run: 'until [ -e stop ]; do sleep 0.02; done', heartbeat: `${url}/last` },
  });
  await Promise.all([
    ...['0', '7', '0'].map((code) => site.client.post('plain', { payload: code })),
    ...['third', 'query', 'late', 'many', 'many', 'last'].map((job) => site.client.post(job)),
  ]);
  await expect.poll(() => urls('/plain').length).toBe(6);
  expect(urls('/plain').slice(0, 3)).toEqual(['/plain/start', '/plain', '/plain/start']);
  expect(urls('/plain').slice(3).sort()).toEqual(['/plain', '/plain/7', '/plain/start']);
  await expectUrls('/third', ['/start', '']);
  await expectUrls('/query', ['/start?create=1&a=%20', '/?create=1&a=%20']);
  expect(requests.find((each) => each.url.startsWith('/query')).headers.authorization).toBe(
    `Basic ${btoa('me:p@ss')}`,
  );
  await expect.poll(() => urls('/late')[1]).toMatch(/^\/late\/(fail|143)$/);

  site.write({ go: '' });
  await expect.poll(() => urls('/many').length).toBe(4);
  const uuid = /^\/many(\/start)?\?create=1&rid=([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/;
  const ids = urls('/many').map((each) => uuid.exec(each)[2]);
  expect([new Set(ids).size, ids.slice(0, 2).sort()]).toEqual([2, ids.slice(2).sort()]);

  site.daemon.child.kill('SIGTERM');
  await site.daemon.prints('stopping, once 1 running');
  site.write({ stop: '' });
  await site.daemon.ended;
  expect(urls('/last')).toEqual(['/last/start', '/last']);
});

test('a run that its exit code skips ends as a success for the monitor', async () => {
  const { url, expectUrls } = await startMonitor();
  const job = { run: 'exit 99', exitCodes: { skip: 99 }, heartbeat: `${url}/idle` };
  await (await running({ job })).runOnce('job');
  await expectUrls('/idle', ['/start', '']);
});

test('a monitor that is dead, slow or refusing holds nothing up, and only its host is logged', async () => {
  const monitor = await startMonitor((url) => (url.startsWith('/gone') ? 404 : undefined));
  const dead = `127.0.0.1:${await freePort()}`;
  const site = await running({
    slow: { run: ['true'], heartbeat: `${monitor.url}/slow/hunter2` },
    gone: { run: ['true'], heartbeat: `${monitor.url}/gone?key=hunter2` },
    dead: { run: ['true'], heartbeat: `https://me:hunter2@${dead}/hunter2` },
  });
  for (const job of ['slow', 'gone', 'dead'])
    expect(await site.runOnce(job)).toMatchObject({ state: 'succeeded' });
  await site.daemon.prints(`the heartbeat to ${monitor.host} failed: it answered 404`);
  await site.daemon.prints(`the heartbeat to ${dead} failed: ECONNREFUSED`);

  // The end waits for the start to be answered.
  await monitor.expectUrls('/slow/hunter2', ['/start']);
  monitor.requests.find(({ url }) => url.startsWith('/slow')).response.end();
  await monitor.expectUrls('/slow/hunter2', ['/start', '']);
  const shown = JSON.stringify([await site.client.status(), await site.client.history()]);
  const { code, stdout } = await site.end('SIGTERM');
  expect([code, stdout]).toEqual([0, expect.stringContaining('stopped before it was answered')]);
  expect(stdout + shown).not.toContain('hunter2');
});

test('each kind of ping can have a URL of its own, which is sent as it is and never shown', async () => {
  const { url, host, requests } = await startMonitor();
  const push = `${url}/push/hunter2'hunter2`;
  const site = await running({
    kuma: {
      run: 'exit $LOOPD_PAYLOAD',
      concurrency: 2,
      heartbeat: { success: `${push}?status=up`, failure: `${push}?status=down`, method: 'get' },
    },
    both: { run: ['true'], heartbeat: { start: `${url}/began`, success: `${url}/ended/` } },
  });
  const lines = () => requests.map(({ method, url }) => `${method} ${url}`);
  await site.runOnce('kuma', '3');
  await site.runOnce('kuma', '0');
  await expect
    .poll(lines)
    .toEqual(['down', 'up'].map((status) => `GET /push/hunter2'hunter2?status=${status}`));
  await site.runOnce('both');
  await expect.poll(() => lines().slice(2)).toEqual(['POST /began', 'POST /ended/']);

  const shown = [await site.client.job('kuma'), await site.json('check')];
  expect(shown[1].jobs[0].heartbeat).toBe(host);
  expect(JSON.stringify(shown)).toContain(`"success":"${url}/***"`);
  expect(JSON.stringify(shown)).not.toContain('hunter2');
});

test('a ping that healthchecks.io answers with 200 and does not count is warned of', async () => {
  const { url, host, requests } = await startMonitor(() => undefined);
  const site = await running({ job: { run: ['true'], heartbeat: `${url}/p` } });
  await site.runOnce('job');
  await site.runOnce('job');
  for (const [i, body] of ['OK', 'OK (rate limited)', '{"ok":true}', 'OK (not found)'].entries()) {
    await expect.poll(() => requests.length).toBe(i + 1);
    requests[i].response.end(body);
  }
  await site.daemon.prints('It has no check with that URL');
  const said = site.lines('state/loopd.log').map((line) => JSON.parse(line).msg);
  expect(requests.map(({ url }) => url)).toEqual(['/p/start', '/p', '/p/start', '/p']);
  expect(said.filter((message) => message.includes('heartbeat'))[0]).toBe(
    `the heartbeat to ${host} failed: it answered "OK (rate limited)", so the ping did not count. Ping a check at most five times a minute`,
  );
});

test('a ping that times out or meets a passing fault is tried again, and few are kept', async () => {
  let answer;
  const monitor = await startMonitor((url) => answer?.(url));
  const site = new Site({
    jobs: { job: { run: 'exit ${LOOPD_PAYLOAD:-0}', heartbeat: `${monitor.url}/p` } },
  });
  const clock = virtualClock({ date: Date.UTC(2030, 0, 1) });
  const daemon = await Daemon.start({ config: site.at('loopd.yaml') });
  onTestFinished(() => Promise.all([daemon.stop({ now: true }), clock.advance(1000)]));
  await site.connect();
  await site.runOnce('job', '5');
  await Promise.all(Array.from({ length: 60 }, () => site.runOnce('job')));
  await monitor.expectUrls('/p', ['/start']);

  const statuses = [503];
  answer = () => statuses.pop() ?? 200;
  await clock.advance(10_000);
  await expect
    .poll(async () => {
      await clock.advance(100);
      return monitor.urls().length;
    })
    .toBe(1 + 1 + 100);
  expect(monitor.urls().slice(0, 3)).toEqual(['/p/start', '/p/5', '/p/5']);
  expect(monitor.urls().at(-1)).toBe('/p');
});

test.each(['hc-ping.com/hunter2', 'ftp://host/hunter2', 'https:///hunter2', 'http://a b/hunter2'])(
  'check refuses %s, and does not repeat it',
  (heartbeat) => {
    const { said } = judgeJob({ run: 'x', heartbeat });
    expect(said).toMatch('heartbeat: Expected a URL that starts with https://');
    expect(said).not.toContain('hunter2');
  },
);

const secretUrl = 'https://monitor.invalid/hunter2';

test.each([
  [{}, /heartbeat: This pings nothing/],
  [{ method: 'GET' }, /heartbeat: This pings nothing/],
  ['', /heartbeat: This cannot be empty/],
  [{ success: 'monitor.invalid/hunter2' }, /heartbeat.success: Expected a URL/],
  [{ success: [secretUrl] }, /heartbeat.success: Expected text, got a list/],
  [{ fail: secretUrl }, /heartbeat.fail: Unknown key.*failure/],
  [{ url: secretUrl, method: 'GET' }, /Give the URL as start, success or failure/],
  [{ success: secretUrl, method: 'FETCH' }, /method: Expected GET, HEAD, POST, or PUT/],
  [{ failure: `${secretUrl}?msg={output:1500}` }, /takes no placeholders/],
])('check refuses the heartbeat %j', (heartbeat, words) => {
  const { verdict, said } = judgeJob({ run: 'x', heartbeat });
  expect([verdict, said]).toEqual(['refused', expect.stringMatching(words)]);
  expect(said).not.toContain('hunter2');
});
