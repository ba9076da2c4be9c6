import { once } from 'node:events';
import { createServer } from 'node:http';
import { hostname } from 'node:os';
import { Daemon } from 'loopd/daemon';
import { expect, onTestFinished, test } from 'vitest';
import { judgeJob } from '../../../support/load-config.js';
import { virtualClock } from '../../../support/scoped.js';
import { freePort, running, Site } from '../../../support/site.js';

/** A server that keeps what it is sent. `answers` are by the first part of the path. */
async function receiver(answers = {}) {
  const got = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    got.push({ method, url, headers, body: `${Buffer.concat(await request.toArray())}` });
    (answers[url.split(/[/?]/)[1]] ?? (() => response.end('ok')))(response, request);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const host = `127.0.0.1:${server.address().port}`;
  return { got, host, url: `http://${host}` };
}

test('a placeholder cannot leave the place where it stands', async () => {
  const { url, host, got } = await receiver();
  const typed = (type, body) => ({ request: { url, headers: { 'content-type': type }, body } });
  const site = await running({
    json: {
      request: {
        url: `http://me:p%40ss@${host}/a/{payload}?q={payload}`,
        method: 'put',
        headers: { Title: 'for {payload}' },
        json: { text: '{payload}', list: [1, null, ['{event} {{event}} {other}']] },
      },
    },
    slack: { request: { url, json: { text: '<b> {payload}' }, escape: 'slack' } },
    form: typed('application/x-www-form-urlencoded', 'a={payload}&b=1'),
    xml: typed('text/xml', '<a b="{payload}"/>'),
    whole: typed('application/json', '{payload}'),
    byHand: { request: { url, body: '{"text": "{payload}"}' } },
    text: { request: { url, body: '{summary}|{output}\n' } },
    bare: { request: url },
  });
  const send = async (job, payload) => {
    const result = `${host} answered 200 OK`;
    expect(await site.runOnce(job, payload)).toMatchObject({ result, output: 'ok' });
    return got.at(-1);
  };
  const odd = '"é\\, <!channel> &b=2 {name}\r\nX-Evil: 1/../@x#?$&';

  const sent = await send('json', odd);
  expect(sent).toMatchObject({
    method: 'PUT',
    headers: { 'content-type': 'application/json', authorization: `Basic ${btoa('me:p@ss')}` },
  });
  const { pathname, searchParams } = new URL(sent.url, url);
  expect(pathname.split('/').map(decodeURIComponent)).toEqual(['', 'a', odd]);
  expect([...searchParams]).toEqual([['q', odd]]);
  expect(`${Buffer.from(sent.headers.title, 'latin1')}`).toBe(`for ${odd.replace('\r\n', ' ')}`);
  expect(JSON.parse(sent.body)).toEqual({ text: odd, list: [1, null, ['post {event} {other}']] });
  expect((await site.runOnce('json', '..')).reason).toMatch(/another path/);

  expect((await send('slack', '<!here> & "')).body).toBe('{"text":"<b> &lt;!here&gt; &amp; \\""}');
  const fields = new URLSearchParams((await send('form', odd)).body);
  expect(Object.fromEntries(fields)).toEqual({ a: odd, b: '1' });
  expect((await send('xml', '"><')).body).toBe('<a b="&quot;&gt;&lt;"/>');
  expect((await send('whole', '{"a": 1}')).body).toBe('{"a": 1}');
  expect(JSON.parse((await send('byHand', odd)).body)).toEqual({ text: odd });
  expect((await send('text', 'one\ntwo')).body).toBe(`text on ${hostname()}: one|one\ntwo\n`);
  expect((await send('text')).body).toBe(`text on ${hostname()}: post|\n`);
  expect(await send('bare')).toMatchObject({ method: 'GET', body: '' });
});

test('redirects, failures and endless answers, with only the host shown', async () => {
  const other = await receiver();
  const redirect = (status, location) => (response) =>
    response.writeHead(status, { location }).end();
  const { url, host, got } = await receiver({
    moved: redirect(301, '/here'),
    done: redirect(303, `${other.url}/receipt`),
    away: redirect(307, `${other.url}/hush-hush`),
    round: redirect(302, '/round'),
    echo: (response, { url, headers }) =>
      response.writeHead(404, url).end(`Cannot POST ${url} with ${headers['x-key']}`),
    endless: (response) => response.write('x'.repeat(2 ** 20)),
    hang: () => {},
  });
  const headers = { Authorization: 'Bearer hush-hush', 'X-Key': 'hush-hush' };
  const to = (path, base = url) => ({
    request: { url: `${base}/${path}/hush-hush?key=hush-hush`, headers, body: 'hello' },
  });
  const closed = `127.0.0.1:${await freePort()}`;
  const site = await running({
    ...Object.fromEntries(
      ['moved', 'done', 'away', 'round', 'echo', 'endless', 'hang'].map((job) => [job, to(job)]),
    ),
    get: { request: { url: `${url}/away`, headers } },
    down: to('down', `http://${closed}`),
    plain: to('plain', `https://${host}`),
    timed: { ...to('hang'), timeout: '50ms' },
  });
  const expectRun = async (job, run) => expect(await site.runOnce(job)).toMatchObject(run);
  const failure = (text) => ({ state: 'failed', reason: expect.stringContaining(text) });

  await expectRun('moved', { state: 'succeeded' });
  expect(got.at(-1)).toMatchObject({ method: 'POST', url: '/here', body: 'hello' });
  expect(got.at(-1).headers.authorization).toBe(headers.Authorization);
  await expectRun('done', { state: 'succeeded' });
  await expectRun('get', { result: `${other.host} answered 200 OK` });
  await expectRun('away', failure('a body is not passed on to another host'));
  const bare = { 'user-agent': 'loopd', host: other.host, connection: 'close' };
  expect(other.got.map(({ method, headers }) => [method, headers])).toEqual([
    ['GET', bare],
    ['GET', bare],
  ]);
  await expectRun('round', failure('redirected more than 5 times'));
  await expectRun('echo', { reason: `${host} answered 404 Not Found` });
  await expectRun('endless', { state: 'succeeded', output: `${'x'.repeat(2048)}\n[cut]` });
  await expectRun('down', failure(`no answer from ${closed}: connect ECONNREFUSED`));
  await expectRun('plain', failure(`no answer from ${host}`));

  const { id } = await site.client.post('hang');
  await expect.poll(() => got.at(-1).url).toMatch(/^\/hang/);
  expect(await site.client.cancel(id)).toMatchObject({ state: 'cancelled' });
  await expectRun('timed', failure('timed out after 50ms'));

  const shown = [await site.client.history(), await site.client.status(), await site.json('check')];
  expect(JSON.stringify([shown, site.daemon.stdout])).not.toContain('hush');
});

test('a retry waits as long as the server asks, and a silent server is given up on', async () => {
  const START = Date.UTC(2030, 0, 1);
  const waits = [
    { 'retry-after': '120' },
    { 'retry-after': 'Sun, 06 Nov 1994 08:59:37 GMT', date: 'Sun, 06 Nov 1994 08:49:37 GMT' },
    { 'retry-after': 'soon 1' },
  ];
  const { url, got } = await receiver({
    busy: (response) => response.writeHead(waits.length > 0 ? 429 : 204, waits.shift()).end(),
    hang: () => {},
  });
  const site = new Site({
    jobs: { job: { request: `${url}/busy`, retry: 4 }, hang: { request: `${url}/hang` } },
  });
  const clock = virtualClock({ date: START });
  const daemon = await Daemon.start({ config: site.at('loopd.yaml') });
  onTestFinished(() => daemon.stop({ now: true }));
  await site.connect();

  await site.client.post('job');
  let at = START;
  for (const wait of [120_000, 600_000, 4000]) {
    at += wait;
    await expect.poll(() => site.runs('job')).toMatchObject([{ state: 'delayed', at }]);
    await clock.advance(wait);
  }
  await site.expectStates('job', ['succeeded']);

  const { id } = await site.client.post('hang');
  await expect.poll(() => got.at(-1).url).toBe('/hang');
  await clock.advance(30_000);
  expect((await site.client.wait(id)).reason).toMatch(/no answer from .* in 30s/);
});

const url = 'https://example.com/hush';

test.each([
  [{ url: 'example.com/hush' }, /This is not a URL/],
  [{ url: 'https:///{name}/hush' }, /This is not a URL/],
  [{ url: 'https://example.com{path}' }, /cannot choose the host/],
  [{ url: 'https://{name}@example.com/' }, /cannot choose the host/],
  [{ url, headers: { Host: '{name}' } }, /cannot hold a placeholder/],
  [{ url, headers: { 'Content-Length': 1 } }, /loopd sets this header/],
  [{ url, headers: { A: 'a\nb' } }, /one line/],
  [{ url, json: {}, body: '' }, /Remove json or body/],
  [{ url, method: 'GET', json: {} }, /has no body/],
  [{ url, json: { text: { summary: null } } }, /put it in quotes: "{summary}"/],
  [{ url, json: { '{name}': 1 } }, /not in a key/],
  [{ url, headers: { 'Content-Type': 'application/json' }, body: '[{name}]' }, /inside quotes/],
])('the config refuses %j', (request, message) => {
  const { verdict, said } = judgeJob({ request });
  expect([verdict, said]).toEqual(['refused', expect.stringMatching(message)]);
  expect(said).not.toContain('hush');
});
