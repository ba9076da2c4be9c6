import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isExempt } from '../../../../build/daemon/actions/request/no-proxy.js';
import { loadConfig } from '../../../../build/daemon/config/load-config.js';
import { certificate, hasOpenssl } from '../../../support/certificate.js';
import { judge } from '../../../support/load-config.js';
import { freePort, running, Site } from '../../../support/site.js';

const NAMES = ['http_proxy', 'https_proxy', 'no_proxy', 'node_use_env_proxy'];
/** Whatever this machine has set must not reach a test. */
const CLEAN = Object.fromEntries(
  NAMES.flatMap((name) => [name, name.toUpperCase()]).map((name) => [name, undefined]),
);
const LOGIN = 'me:hush%2Fhush';
const TOKEN = btoa('me:hush/hush');

async function listen(handle, tls) {
  const files = tls && { cert: readFileSync(tls.cert), key: readFileSync(tls.key) };
  const server = files ? createTlsServer(files, handle) : createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const host = `${tls ? 'localhost' : '127.0.0.1'}:${server.address().port}`;
  return { server, host, url: `${tls ? 'https' : 'http'}://${host}` };
}

/** It redirects to the URL in a query's `to`. */
async function startTarget(tls) {
  const got = [];
  const target = await listen(async (request, response) => {
    const { url, headers } = request;
    got.push({ url, headers, body: `${Buffer.concat(await request.toArray())}` });
    const [, location] = url.split('?to=');
    response.writeHead(location ? 302 : 200, location && { location }).end();
  }, tls);
  return { ...target, got };
}

/**
 * It opens tunnels, and answers plain requests itself. Its `status` makes it refuse, and 0 keeps
 * it silent.
 */
async function startProxy(tls) {
  const proxy = { got: [], status: 200, tunnels: new Set() };
  const statusFor = ({ method, url, headers }, body) => {
    proxy.got.push({ line: `${method} ${url}`, headers, body });
    return headers['proxy-authorization'] === `Basic ${TOKEN}` ? proxy.status : 407;
  };
  const { server, host, url } = await listen(async (request, response) => {
    const status = statusFor(request, `${Buffer.concat(await request.toArray())}`);
    if (status) response.writeHead(status).end(`${request.headers['proxy-authorization']}`);
  }, tls);
  server.on('connect', (request, socket) => {
    proxy.tunnels.add(socket);
    socket.on('error', () => {}).on('close', () => proxy.tunnels.delete(socket));
    const status = statusFor(request);
    if (!status) return socket.resume().on('end', () => socket.destroy());
    if (status !== 200) return socket.end(`HTTP/1.1 ${status} No\r\n\r\n`);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    const onward = connect(request.url.split(':')[1], '127.0.0.1').on('error', () =>
      socket.destroy(),
    );
    socket
      .on('close', () => onward.destroy())
      .pipe(onward)
      .pipe(socket);
  });
  const lines = () => proxy.got.splice(0).map(({ line }) => line);
  return Object.assign(proxy, { host, url, lines, withLogin: url.replace('//', `//${LOGIN}@`) });
}

test.runIf(hasOpenssl)('requests and pings take the proxy that each reload names', async () => {
  const tls = certificate();
  const [plain, secure, exempt] = await Promise.all([undefined, tls, undefined].map(startTarget));
  const [first, second] = await Promise.all([undefined, tls].map(startProxy));
  const jobs = {
    plain: { request: { url: `http://you:pw@${plain.host}/a?b#c`, body: 'é' } },
    secure: { request: { url: `${secure.url}/a`, body: 'é' } },
    hop: { request: `${exempt.url}/?to=${secure.url}/b` },
    unnamed: { request: secure.url.replace('localhost', '127.0.0.1') },
    pinged: { run: ['true'], heartbeat: { start: `${plain.url}/s`, success: `${secure.url}/ok` } },
  };
  // Newer versions of Node follow the first of these variables by themselves.
  const env = { ...CLEAN, NODE_USE_ENV_PROXY: '1', NODE_EXTRA_CA_CERTS: tls.ca };
  Object.assign(env, { HTTP_PROXY: first.withLogin, https_proxy: first.withLogin });
  const site = await running(jobs, { env: { ...env, NO_PROXY: exempt.host } });
  const runAll = async () => {
    secure.got.length = 0;
    for (const job of ['plain', 'secure', 'hop', 'pinged'])
      expect(await site.runOnce(job)).toMatchObject({ state: 'succeeded' });
    await expect.poll(() => secure.got.map(({ url }) => url)).toEqual(['/a', '/b', '/ok']);
    expect(secure.got[0].body).toBe('é');
    expect(JSON.stringify(secure.got)).not.toContain(TOKEN);
  };
  const tunnel = `CONNECT ${secure.host}`;
  const lines = [`POST ${plain.url}/a?b`, tunnel, tunnel, `POST ${plain.url}/s`, tunnel];

  await runAll();
  const headers = { host: plain.host, authorization: `Basic ${btoa('you:pw')}` };
  expect(first.got[0]).toMatchObject({ headers, body: 'é' });
  expect(first.lines()).toEqual(lines);

  site.configure({ proxy: second.withLogin, jobs });
  await site.client.reload();
  await runAll();
  expect(second.lines()).toEqual(lines);
  // The certificate is checked against the target's host, although it suits the proxy's.
  expect((await site.runOnce('unnamed')).reason).toMatch(/through the proxy .*does not match/);
  expect([second.lines().length, plain.got]).toEqual([1, []]);

  site.configure({ proxy: false, jobs });
  await site.client.reload();
  await runAll();
  expect([first.lines(), second.lines(), plain.got.length]).toEqual([[], [], 2]);
});

test('a failure names the proxy that is its cause, and nothing shows the password', async () => {
  const proxy = await startProxy();
  const [target, dead] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const jobs = {
    plain: { request: `http://${target}/hush` },
    secure: { request: `https://${target}/hush` },
    timed: { request: `https://${target}/hush`, timeout: '50ms' },
    pinged: { run: ['true'], heartbeat: `https://${target}/hush` },
  };
  const site = await running(jobs, { env: { ...CLEAN, DEBUG: '*proxy*' } });
  const use = (url) => {
    site.configure({ proxy: url, jobs });
    return site.client.reload();
  };
  const expectReasons = async (text) => {
    for (const job of ['plain', 'secure']) expect((await site.runOnce(job)).reason).toMatch(text);
    await site.runOnce('pinged');
    await site.daemon.prints(`the heartbeat to ${target} failed: ${text}`);
  };
  const needsLogin = `the proxy ${proxy.host} answered 407 Proxy Authentication Required`;

  await use(proxy.url);
  await expectReasons(`${needsLogin}. Put a user and password in its URL`);
  await use(`http://me:hush-wrong@${proxy.host}`);
  await expectReasons(`${needsLogin}. Check the user and password in its URL`);
  await use(`http://${LOGIN}@${dead}`);
  await expectReasons(`no answer from the proxy ${dead}: connect ECONNREFUSED`);

  await use(proxy.withLogin);
  proxy.status = 403;
  expect((await site.runOnce('secure')).reason).toBe(
    `the proxy ${proxy.host} answered 403 Forbidden for ${target}`,
  );
  expect(await site.runOnce('plain')).toMatchObject({
    reason: `${target} through the proxy ${proxy.host} answered 403 Forbidden`,
    output: 'Basic ***',
  });

  // A tunnel that is never opened holds up no run, no socket and no stop.
  proxy.status = 0;
  expect((await site.runOnce('timed')).reason).toMatch(/timed out|timeout/);
  await site.runOnce('pinged');
  const shown = [await site.client.job('plain'), await site.client.history()];
  shown.push(await site.loopd('check', '--json'), await site.end('SIGTERM'));
  expect(shown.at(-1).code).toBe(0);
  await expect.poll(() => proxy.tunnels.size).toBe(0);
  expect(JSON.stringify(shown)).not.toMatch(new RegExp(`hush|${TOKEN}`));
});

test.each([
  ['*', 'https://a.test', undefined],
  ['a.test', 'http://A.test:81', 'http://b.a.test'],
  ['.a.test', 'http://a.test', 'http://ba.test'],
  [' x , .A.test', 'http://c.b.a.test', 'http://a.test.x'],
  ['*.a.test', 'http://b.a.test', 'http://a.test'],
  ['a.test:443', 'https://a.test', 'http://a.test'],
  ['a-b.test,10.0.0.5', 'http://10.0.0.5', 'http://10.0.0.50'],
  ['10.0.0.9-10.0.1.2', 'http://10.0.0.200', 'http://10.0.1.3'],
  ['10.0.0.0/8,10.0.0.0/99', 'http://10.9.9.9', 'http://11.0.0.1'],
  ['0:0::1', 'http://[::1]:81', 'http://[::2]'],
  ['[::1]:81,', 'http://[::1]:81', 'http://[::1]'],
])('NO_PROXY=%s covers %s, and not %s', (list, covered, other) => {
  expect(isExempt(new URL(covered), list)).toBe(true);
  if (other) expect(isExempt(new URL(other), list)).toBe(false);
});

function useVariables(variables) {
  for (const [name, value] of Object.entries({ ...CLEAN, ...variables })) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

const jobs = { a: { request: 'https://chat.invalid/' } };
const both = { HTTP_PROXY: 'a:1', HTTPS_PROXY: 'http://b:2', https_proxy: 'https://c:3/' };

test.each([
  [undefined, both, []],
  [undefined, { ...both, NODE_USE_ENV_PROXY: '0' }, []],
  [undefined, { ...both, NODE_USE_ENV_PROXY: '1' }, ['http://a:1', 'https://c:3']],
  [false, { ...both, NODE_USE_ENV_PROXY: '1' }, []],
  ['true', { HTTPS_PROXY: 'http://b:2', https_proxy: '' }, [undefined, 'http://b:2']],
  ['http://d:4', both, ['http://d:4', 'http://d:4']],
])('proxy: %s with %j gives %j, and the same digest', (given, variables, [http, https]) => {
  const load = (config) => loadConfig(new Site(config).at('loopd.yaml'));
  useVariables({});
  const plain = load({ jobs });
  useVariables(variables);
  const { proxy, digest } = load({ proxy: given, jobs });
  expect([proxy?.http?.origin, proxy?.https?.origin, digest]).toEqual([http, https, plain.digest]);
});

const socks = { HTTPS_PROXY: 'socks5://me:hush@a:1' };

test.each([
  ['me:hush@a:1', {}, 'refused', /proxy: Expected a URL such as http:/],
  ['', {}, 'refused', /Expected a URL/],
  [{ url: 'http://me:hush@a' }, {}, 'refused', /Expected text, or true or false/],
  ['http://me:1/hush@a:1', {}, 'refused', /write \/ as %2F/],
  ['http://me:hush#@a:1', {}, 'refused', /write \/ as %2F/],
  [true, socks, 'refused', /HTTPS_PROXY cannot be used. A SOCKS proxy is not supported/],
  [undefined, { ...socks, NODE_USE_ENV_PROXY: '1' }, 'warned', /HTTPS_PROXY is ignored/],
  [true, {}, 'warned', /Neither HTTP_PROXY nor HTTPS_PROXY is set/],
  [undefined, socks, 'accepted', /^$/],
])('proxy: %j with %j is %s', (proxy, variables, verdict, words) => {
  useVariables(variables);
  const { said, ...judged } = judge(JSON.stringify({ proxy, jobs }));
  expect([judged.verdict, said]).toEqual([verdict, expect.stringMatching(words)]);
  expect(said).not.toContain('hush');
});
