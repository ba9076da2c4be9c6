import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { maskedConfig } from '../../../build/daemon/status/masked-config.js';
import { judgeJob } from '../../support/load-config.js';
import { running, Site } from '../../support/site.js';
import { BEARER, listening } from '../../support/webhooks.js';

const ODD = `"é\\ $(touch ran) '; & {name} {payload.id}\r\nX-More: 1/../?#$&`;
const BODY = `{"odd": ${JSON.stringify(ODD)}, "id": 1234567890123456789, "list": [{"n": 1.50}], "a/b?": "c"}`;
const retry = { attempts: 3, backoff: '1h' };
const show = (...args) => ['printf', '<%s>', ...args];

test('a command gets fields as data, and its code stays as it is written', async () => {
  const literal = '{payload.id} {{payload.id}}';
  const site = await listening(
    {
      args: { run: show('{payload.odd}', '-n{payload.list}', '{{payload.id}}', '${payload.id}') },
      env: {
        env: { A: '{payload.odd}', B: '{payload} {{name}} $${payload.id} {{payload.id}}' },
        envFile: 'vars',
        run: 'printf "<%s>" "$A" "$B" "$C"',
      },
      input: { run: 'cat', stdin: '{payload.odd}' },
      text: { run: `printf %s '${literal}'` },
      shell: { run: ['env', 'sh', '-c', `printf %s '${literal}' "$1"`, '_', ' {payload.id}'] },
      script: { run: ['sh'], stdin: `printf %s '${literal}'` },
      awk: { run: ['awk', '-v', 'n={payload.id}', 'BEGIN { printf "{payload.id} %s", n }'] },
      secret: { env: { TOKEN: '{payload.id}' }, secrets: 'TOKEN', run: 'printf %s "$TOKEN"' },
      hook: { webhook: { ...BEARER, match: { 'a.0': 'x y' } }, run: show('{payload.a.0}') },
      fails: {
        env: { A: '{payload.a}' },
        run: ['sh', '-c', 'touch ran', '_', '{payload.b}'],
        retry,
      },
    },
    { files: { vars: 'C=${A}\n' } },
  );
  const outputs = {
    args: `<${ODD}><-n[{"n":1.50}]><{payload.id}><\${payload.id}>`,
    env: `<${ODD}><{payload} {{name}} \${payload.id} {payload.id}><${ODD}>`,
    input: ODD,
    text: literal,
    shell: `${literal} 1234567890123456789`,
    script: literal,
    awk: '{payload.id} 1234567890123456789',
    secret: '***',
  };
  for (const [job, output] of Object.entries(outputs))
    expect(await site.runOnce(job, BODY), job).toMatchObject({ state: 'succeeded', output });

  const latin1 = Buffer.from('{"a":["x y"],"b":"\xe9"}', 'latin1');
  for (const body of ['payload=%7B%22a%22:[%22x+y%22]%7D', latin1])
    expect((await site.client.wait((await site.bearer('hook', body)).id)).output).toBe('<x y>');

  const long = 'é'.repeat(65_536);
  for (const [payload, reason] of [
    [undefined, 'the variable A needs {payload.a}, and the post event has no payload'],
    ['a', 'the variable A needs {payload.a}, and the payload is not JSON'],
    ['{"a":1}', 'an argument needs {payload.b}, and the payload has no field b'],
    ['{"a":"\\u0000"}', /^the variable A needs \{payload.a\}, and its value holds a NUL/],
    [`{"a":"${long}"}`, /^the variable A needs \{payload.a\}.*128 KB/],
    [`{"a":1,"b":"${long}"}`, /^an argument needs \{payload.b\}.*128 KB/],
  ]) {
    const run = await site.runOnce('fails', payload);
    expect(run).toMatchObject({ state: 'failed', attempt: 1 });
    expect(run.reason).toMatch(reason);
  }
  expect(existsSync(site.at('ran'))).toBe(false);
});

test('a request encodes a field for where it stands, and is not sent without it', async () => {
  const got = [];
  const server = createServer(async (request, response) => {
    const { url, headers } = request;
    got.push({ url, headers, body: `${Buffer.concat(await request.toArray())}` });
    response.end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const typed = (type, body) => ({ request: { url, headers: { 'content-type': type }, body } });
  const site = await running({
    json: {
      request: {
        url: `${url}/{payload.a/b?}/{payload.odd}?id={payload.id}`,
        headers: { Title: '{payload.odd}' },
        json: ['{payload.odd}', '{payload.list}', '$${payload.id} {{payload.id}}'],
      },
      retry,
    },
    byHand: { request: { url, body: '{"text": "{payload.odd}"}' } },
    form: typed('application/x-www-form-urlencoded', 'a={payload.odd}'),
    whole: typed('application/json', '{payload.list.0}'),
  });
  const send = async (job) => {
    expect(await site.runOnce(job, BODY)).toMatchObject({ state: 'succeeded' });
    return got.pop();
  };

  const sent = await send('json');
  const { pathname, search } = new URL(sent.url, url);
  expect(pathname.split('/').map(decodeURIComponent)).toEqual(['', 'c', ODD]);
  expect(search).toBe('?id=1234567890123456789');
  expect(`${Buffer.from(sent.headers.title, 'latin1')}`).toBe(ODD.replace('\r\n', ' '));
  expect(JSON.parse(sent.body)).toEqual([ODD, '[{"n":1.50}]', '${payload.id} {payload.id}']);
  expect(JSON.parse((await send('byHand')).body)).toEqual({ text: ODD });
  expect([...new URLSearchParams((await send('form')).body)]).toEqual([['a', ODD]]);
  expect((await send('whole')).body).toBe('{"n":1.50}');

  expect(await site.runOnce('json', BODY.replace('"list"', '"other"'))).toMatchObject({
    state: 'failed',
    attempt: 1,
    reason: 'the request needs {payload.list}, and the payload has no field list',
  });
  expect(got).toEqual([]);
});

test('an imported table keeps text that looks like a field', async () => {
  const text = '{payload.a} {{payload.a}} ${payload.a}';
  const table = [
    `A=${text}`,
    `0 0 1 1 * printf '\\%s|' "$A" '${text}'; cat%${text}`,
    `0 0 1 1 * sh%echo '${text}'`,
  ];
  const site = new Site(undefined, { table: `${table.join('\n')}\n` });
  const { stdout } = await site.loopd('import', 'crontab', 'table');
  const { jobs } = parse(stdout);
  site.configure({ jobs });
  await site.start();
  const outputs = [];
  for (const job of Object.keys(jobs)) outputs.push((await site.runOnce(job)).output.trim());
  expect(outputs).toEqual([`${text}|${text}|${text}`, text]);
});

const judgeKeys = (keys) => judgeJob(parse(`{ ${keys} }`));
const request = (keys) => `request: { url: "https://chat.invalid/x", ${keys} }`;

test.each([
  'run: [echo, "{payload.a.0}", "{payload.First Name}"], stdin: "{payload.b}"',
  `run: [python3, -c, 'print(f"{payload.a}")', "{payload.a}"]`,
  `run: "python3 -c 'print(f\\"{payload.a}\\")'"`,
  'run: [node, -e, "console.log(`${payload.a}`)", --, "{payload.a}"]',
  `run: [jq, -n, --arg, a, "{payload.a}", '"see {payload.a}"', "{payload.file}"]`,
  'run: [echo, jq, "{payload.a}"]',
  request('json: { a: "{payload.a}" }'),
])('%s gets no warning', (keys) => {
  expect(judgeKeys(keys)).toMatchObject({ verdict: 'accepted', said: '' });
});

test('status shows a value that is only a field, and masks one that has more', () => {
  const env = { TOKEN: '{payload.token}', B: 'hunter2 {payload.b}' };
  const [job] = judgeJob({ run: ['echo', '{payload.token}'], env }).jobs.values();
  expect(maskedConfig(job).action).toMatchObject({
    run: ['echo', '{payload.token}'],
    env: { TOKEN: '{payload.token}', B: '***' },
  });
});

test('a program or a PATH that holds a field is not looked for', () => {
  for (const job of [{ run: ['./{payload.a}'] }, { run: ['ls'], env: { PATH: '{payload.a}' } }])
    expect(judgeJob(job, undefined, { withPrograms: true }).said).toBe('');
});

test.each([
  ['run: "echo {payload.a}"', 'warned', /not replaced in what sh may run.*env:/],
  ['run: [sudo, bash, -ec, "echo {payload.a}"]', 'warned', /not replaced in what bash/],
  ['run: [ssh, host, deploy, "x{payload.a}"]', 'warned', /not replaced in what ssh/],
  [`run: [python3, -c, "print('{payload.a}')"]`, 'warned', /not replaced in what python3/],
  [`run: [jq, -r, '.a == "{payload.a}"']`, 'warned', /not replaced in what jq/],
  ['run: [node, -e, "1", "{payload.a}"]', 'warned', /starts with a dash.*--, "\{payload.a\}"/],
  ['run: [sudo, -s, echo, "{payload.a}"]', 'warned', /expands/],
  ['run: [ls], env: { BASH_ENV: "{payload.a}" }', 'warned', /could run as code/],
  ['run: [ls], env: { A: "{paylod.a}" }', 'warned', /Did you mean "\{payload.a\}"/],
  ['run: [ls, "{payload.a[0]}"]', 'warned', /Did you mean "\{payload.a.0\}"/],
  ['run: [ls], cwd: "{payload.a}"', 'warned', /not replaced in cwd/],
  [request(`body: '{"n": {payload.n}}'`), 'warned', /outside quotes/],
  ['run: [ls], env: { A: {payload.a} }', 'refused', /payload\.a/],
  ['request: "https://{payload.a/b}/x"', 'refused', /cannot choose the host/],
  [request('headers: { Host: "{payload.a}" }'), 'refused', /cannot hold a placeholder/],
  [request('json: { a: {payload.a} }'), 'refused', /put it in quotes/],
])('%s is %s', (keys, verdict, words) => {
  expect(judgeKeys(keys)).toMatchObject({ verdict, said: expect.stringMatching(words) });
});
