import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { buildsOnFile } from '../../../build/daemon/actions/command/placeholders.js';
import { judge } from '../../support/load-config.js';
import { hasRedis, startRedis } from '../../support/redis.js';
import { running } from '../../support/site.js';

const files = { 'in/.keep': '', 'a b.csv': 'x' };
const SHOW = ['printf', '%s|', '{dir}/{name}', '{event}', '{payload}'];

test.each([
  '{dir}/{name}',
  '{dir}/',
  '{dir}/*',
  '/backup/{name}',
  'out/my {name}',
  '/data/day={name}',
  '{path}.bak',
  '{name}.',
  '.{name}',
  'old-{name}',
  '--to={dir}/done',
  '-o{path}',
  'host:{path}',
  '{dir}:/data',
  'moved to {dir}/done today',
  'rm -r /data/day={name}',
  'rm -r "/upload/my {name}"',
  'rm -r /upload/my\\ {name}',
  'rm -r /upload/"{name}"',
  'rm -r "{dir}"/done',
])('%s needs a file', (argument) => expect(buildsOnFile(argument)).toBe(true));

test.each([
  '{path}',
  '{paths}',
  '{dir}{name}',
  '{path}{payload}',
  '--file={path}',
  '{event} {name}',
  '[{path}]',
  'Moved {name} to /archive',
  'Got {name}.',
  '{name}: done',
  '{"to":"/a","file":"{name}"}',
  'https://host/api?file={name}',
  '{{dir}}/{{name}}',
  '/data/{event}',
])('%s does not', (argument) => expect(buildsOnFile(argument)).toBe(false));

test('with no file, nothing is handed another path', async () => {
  const asked = [];
  const server = createServer((request, response) => {
    asked.push(request.url);
    response.end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const base = `http://127.0.0.1:${server.address().port}`;
  const site = await running(
    {
      clean: { watch: './in', run: ['tee', 'out', '{dir}/{name}'], onFailure: 'next' },
      next: { run: ['touch', 'out', '{name}.bak'] },
      input: { run: ['tee', 'out'], stdin: '{dir}/{name}\n' },
      remove: { request: { method: 'DELETE', url: `${base}/files/{name}` } },
      query: { request: `${base}/files?name={name}` },
      whole: { run: ['printf', '[%s]', '{path}', '--in={dir}'] },
      mail: { run: ['cat'], stdin: 'File: {dir}/{name}' },
    },
    { files },
  );
  expect(await site.loopd('post', 'clean', 'in/a.csv', '--wait')).toMatchObject({
    code: 1,
    stderr:
      'failed: the post event has no file, so "{dir}/{name}" would be another path. Name the file with post --path\n',
  });
  await expect
    .poll(() => site.runs('next'))
    .toMatchObject([
      {
        state: 'failed',
        reason: 'the failure event has no file, so "{name}.bak" would be another path',
      },
    ]);
  for (const job of ['input', 'remove'])
    expect((await site.runOnce(job)).reason).toContain('has no file');
  expect((await site.runOnce('query')).state).toBe('succeeded');
  expect((await site.runOnce('whole')).output).toBe('[][--in=]');
  expect((await site.runOnce('mail')).output).toBe('File: /');
  expect([asked, site.lines()]).toEqual([['/files?name='], []]);
});

test('no word of stdin is handed over as another path', async () => {
  const run = ['xargs', 'rm', '-rf'];
  const jobs = {
    lines: { run, stdin: 'work/{name}\nwork/{name}.md5\n' },
    words: { run, stdin: '-v work/{name}\n' },
    script: { run: 'xargs rm -rf', stdin: 'old\nwork/my {name}\n' },
  };
  const site = await running(
    { ...jobs, alone: { run: ['xargs', 'ls'], stdin: 'work/kept\n{path}\n' } },
    { files: { 'work/kept': '' } },
  );
  for (const job of Object.keys(jobs))
    expect((await site.runOnce(job)).reason).toMatch(/has no file, so ".*work\/.*" would be/);
  expect((await site.runOnce('alone')).output).toBe('work/kept\n');
});

test('the alert of an overdue job runs if its program only shows the text', async () => {
  const site = await running({
    ingest: { run: ['true'], expectEvery: '1s', onFailure: 'alert' },
    alert: { run: ['echo', 'ingest/{name} failed: {event}', 'file:{name}', '{event}:{name}'] },
  });
  await expect
    .poll(() => site.runs('alert'), { timeout: 10_000 })
    .toMatchObject([{ state: 'succeeded', output: 'ingest/ failed: failure file: failure:\n' }]);
});

const warningsOf = (jobs) => judge(`jobs: { ${jobs} }`).said;
const COPY = 'run: [scp, x, "host:{name}"]';

test.each([
  [`a: { every: 1h, ${COPY} }`, /a\.run\[2\]: .*its every trigger.*whole argument/],
  [`a: { watch: ., cron: "@daily", ${COPY} }`, /its cron trigger/],
  ['a: { every: 1h, run: [sftp, host], stdin: "rm /up/{name}" }', /a\.stdin: .*LOOPD_NAME/],
  ['a: { every: 1h, run: [echo, "{dir}/{name}"] }', /another path/],
  ['a: { every: 1h, run: [./echo, "in/{name} failed"] }', /another path/],
  ['a: { every: 1h, run: [logger, -f, "my logs/{name}"] }', /another path/],
  ['a: { every: 1h, run: [mail, -A, "my logs/{name}", root] }', /another path/],
  [
    `a: { watch: ., run: x, expectEvery: 1h, onFailure: b }, b: { ${COPY} }`,
    /b\.run\[2\]: .*"a" is overdue.*\$LOOPD_SUMMARY/,
  ],
  [
    `c: { ${COPY} }, b: { run: x, onFailure: c }, a: { every: 1h, run: x, onSuccess: b }`,
    /c\.run\[2\]: .*the every trigger of "a"/,
  ],
  [
    'a: { every: 1h, run: x, onFailure: b }, b: { request: "http://localhost/sesame/{name}" }',
    /^(?!.*sesame).*b\.request: .*\{summary\}/,
  ],
])('check warns of %s', (jobs, said) => {
  expect(warningsOf(jobs).split('\n')).toEqual([expect.stringMatching(said)]);
});

test.each([
  `a: { ${COPY} }`,
  `a: { watch: ., ${COPY}, expectEvery: 1h }`,
  `a: { watch: ., run: x, onFailure: b }, b: { ${COPY} }`,
  `a: { watch: ., run: x, expectEvery: 1h, onSuccess: b }, b: { ${COPY} }`,
  'a: { every: 1h, run: [cp, "{path}", x] }',
  'a: { every: 1h, run: [logger, -t, loopd, "in/{name} failed"] }',
  'a: { every: 1h, run: [mail, -s, "in/{name} failed", root], stdin: "See {dir}/{name}" }',
  'a: { every: 1h, request: "http://localhost/?file={name}" }',
])('check does not warn of %s', (jobs) => expect(warningsOf(jobs)).toBe(''));

test('a post can name its file, which outlasts a crash', async () => {
  const site = await running({ job: { watch: './in', run: SHOW } }, { files });
  const path = site.at('a b.csv');
  const posted = await site.json('post', 'job', 'why', '--path', 'in/../a b.csv', '--wait');
  expect(posted).toMatchObject({ event: { type: 'post', path }, output: `${path}|post|why|` });
  expect(await site.loopd('post', 'job', '--path', 'nosuch')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('There is no file nosuch here'),
  });
  expect(await site.loopd('post', 'job', '--path', '')).toMatchObject({ code: 2 });
  for (const bad of [7, 'a\0b', 'x'.repeat(5000)])
    await expect(site.client.post('job', { path: bad })).rejects.toThrow(/the path/);

  await site.client.pause('job');
  const { id } = await site.client.post('job', { path });
  await site.end('SIGKILL');
  await site.start();
  await site.client.resume('job');
  expect((await site.client.wait(id)).output).toBe(`${path}|post||`);
});

test('a batch keeps every post for one file, and lists the file once', async () => {
  const run = ['sh', '-c', 'echo $# $(wc -l < "$LOOPD_EVENTS_FILE")', '_', '{paths}'];
  const site = await running({ job: { run, onBusy: 'coalesce' } }, { files });
  await site.client.pause('job');
  const post = (payload) => site.client.post('job', { path: site.at('a b.csv'), payload });
  const [{ id }] = [await post('one'), await post('two')];
  await site.client.resume('job');
  expect((await site.client.wait(id)).output).toBe('1 2\n');
});

test.runIf(hasRedis)('in a fleet, a post for a file goes through Redis as others do', async () => {
  const { url } = await startRedis();
  const settings = { queue: { redis: url } };
  const site = await running({ job: { watch: './in', run: SHOW } }, { files, settings });
  const path = site.at('a b.csv');
  const { id } = await site.client.post('job', { path });
  expect(await site.client.wait(id)).toMatchObject({
    host: expect.any(String),
    output: `${path}|post||`,
  });
});

test('a date can be a Date', async () => {
  const site = await running({ job: { run: ['true'] } });
  const at = new Date(Date.now() + 3_600_000);
  expect(await site.client.post('job', { at })).toMatchObject({ state: 'delayed', at: +at });
  await expect(site.client.post('job', { at: new Date('never') })).rejects.toThrow(/a valid Date/);
  expect(await site.client.history({ before: { at, id: '' } })).toHaveLength(1);
  expect(await site.client.outline({ jobs: ['job'], until: at })).toHaveLength(1);
});
