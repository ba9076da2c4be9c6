import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { connect } from 'loopd/net';
import { expect, onTestFinished, test } from 'vitest';
import { closing } from '../support/scoped.js';
import { freePort, HOLD, isAlive, note, running, Site } from '../support/site.js';

const matching = (pattern) => expect.stringMatching(pattern);

test('init, check, start, logs, restart and stop, from an empty folder', async () => {
  const site = new Site();
  onTestFinished(() => site.loopd('stop'));
  expect(await site.loopd('status')).toMatchObject({ code: 2, stderr: matching(/loopd init/) });
  expect((await site.loopd('init')).code).toBe(0);
  expect(await site.loopd('init')).toMatchObject({ code: 1, stderr: matching(/exists already/) });
  const [, schema] = /\$schema=(.*)/.exec(site.lines('loopd.yaml')[0]);
  expect(existsSync(resolve(site.folder, schema))).toBe(true);
  expect((await site.loopd('check')).stdout).toMatch(/count-words +watch .\/inbox/);
  expect((await site.loopd('status')).code).toBe(3);

  expect((await site.loopd('start')).code).toBe(0);
  site.write({ 'inbox/a': 'three short words' });
  await expect
    .poll(async () => (await site.loopd('logs')).stdout)
    .toMatch(/count-words \w+ \| 3 .*inbox\/a/);
  const first = await site.json('status');
  expect(dirname(first.stateDir)).toBe(site.at('xdg/loopd'));
  expect((await site.loopd('restart')).code).toBe(0);
  const { pid } = await site.json('status');
  expect([isAlive(first.pid), isAlive(pid)]).toEqual([false, true]);

  site.configure('jobs: [broken');
  expect((await site.loopd('restart')).code).toBe(2);
  expect([(await site.loopd('stop')).code, isAlive(pid)]).toEqual([0, false]);
}, 120_000);

test('the config is found by flag, variable, folder and XDG, in that order', async () => {
  const names = ['flag.json', 'variable.yaml', 'loopd.yaml', 'xdg/loopd/loopd.yaml'];
  const site = new Site(undefined, {
    ...Object.fromEntries(names.map((name) => [name, '{"jobs": {}}'])),
    'empty/x': '',
  });
  const env = { LOOPD_CONFIG: names[1] };
  const found = await Promise.all(
    [
      [['-c', names[0]], { env }],
      [[], { env }],
      [[], {}],
      [[], { cwd: site.at('empty') }],
    ].map(async ([flags, options]) => {
      return JSON.parse((await site.launch([...flags, 'check', '--json'], options).ended).stdout)
        .file;
    }),
  );
  expect(found).toEqual(names.map((name) => site.at(name)));
  await site.loopd('init', '--config', 'new/loopd.json');
  expect((await site.json('check', '--config', 'new/loopd.json')).jobs).toHaveLength(1);
});

test('check shows the next times, or every problem', async () => {
  const site = new Site('jobs:\n  a: { cron: "30 2 * * *", timezone: Asia/Tokyo, run: x }');
  expect((await site.loopd('check')).stdout).toMatch(
    /a +cron 30 2 \* \* \* \(Asia\/Tokyo\) +run x +(\d{4}-\d\d-\d\d 02:30:00(, |\n)){3}/,
  );
  site.configure('jobs:\n  a:\n    rum: x\n');
  const { code, stdout, stderr } = await site.loopd('check', '--json');
  expect([code, JSON.parse(stdout).problems.length]).toEqual([2, 2]);
  expect(stderr).toMatch(
    /yaml:2:3: jobs.a: .*\n.*yaml:3:5: jobs.a.rum: Unknown key. Did you mean "run"\?\n$/,
  );
});

test('bad usage exits with 2, and says what is wrong', async () => {
  const site = await running({ job: { run: 'true' } });
  const cases = [
    [['stat'], /Did you mean/],
    [['post'], /missing required argument 'job'/],
    [['post', 'jbo'], /no job "jbo". Did you mean "job"/],
    [['post', 'job', '--delay', '5'], /5 has no unit/],
    [['post', 'job', '--at', 'soon'], /not a date/],
    [['history', '--state', 'broken'], /one of .*failed/],
    [['history', '-n', 'ten'], /whole number/],
    [['retry', 'nope'], /no run nope/],
  ];
  for (const [args, message] of cases)
    expect(await site.loopd(...args)).toMatchObject({ code: 2, stderr: matching(message) });
  expect(await site.loopd('--help')).toMatchObject({
    code: 0,
    stdout: matching(/post \[options\] <job>/),
  });
});

test('post waits and exits as the run did, or delays it; cancel and retry act on it', async () => {
  const site = await running({
    job: { run: `${note('$LOOPD_PAYLOAD')}; echo why >&2; exit $LOOPD_PAYLOAD` },
    held: { run: HOLD },
  });
  expect(await site.loopd('post', 'job', '0', '--wait')).toMatchObject({
    code: 0,
    stdout: matching(/^\w{14}\n$/),
  });
  expect(await site.loopd('post', 'job', '42', '--wait')).toMatchObject({
    code: 42,
    stderr: 'failed: exit code 42: why\n',
  });
  const soon = await site.json('post', 'job', '0', '--delay', '200ms', '--wait');
  expect(soon.startedAt - soon.event.time).toBeGreaterThanOrEqual(200);

  const later = await site.json('post', 'job', '1', '--at', '2099-01-01T00:00Z');
  expect(later).toMatchObject({ state: 'delayed', at: Date.UTC(2099, 0) });
  expect((await site.loopd('cancel', later.id)).stdout).toMatch(/is cancelled/);
  expect(await site.loopd('cancel', later.id)).toMatchObject({
    code: 1,
    stderr: matching(/it is cancelled/),
  });
  expect((await site.loopd('retry', later.id)).code).toBe(0);
  await site.expectOut(['0', '42', '0', '1']);

  const { id } = await site.client.post('held');
  expect((await site.loopd('retry', id)).stderr).toMatch(/it is running/);
  expect(await site.json('cancel', id)).toMatchObject({
    state: 'cancelled',
    reason: 'cancelled on request',
  });
});

test('status and history say why a job did not run, in aligned tables', async () => {
  const site = await running({
    backup: { cron: '@yearly', run: 'echo disk full >&2; exit 1' },
    日本語: { run: 'true' },
  });
  const { id } = await site.runOnce('backup');
  await site.loopd('pause', '日本語');
  await site.client.post('日本語');
  const [, , header, backup, paused, , trouble] = (await site.loopd('status')).stdout.split('\n');
  expect(backup).toMatch(/^backup +cron @yearly +0 +0 +failed (now|\S+ ago) +in \S+ +0 +1 +0 /);
  expect(paused).toMatch(/^日本語 \(paused\) +posted +1 +0 +never/);
  expect([backup.indexOf('cron'), paused.indexOf('posted') + 3]).toEqual(
    Array(2).fill(header.indexOf('TRIGGERS')),
  );
  expect(trouble).toBe(`backup: run ${id} failed: exit code 1: disk full`);
  expect((await site.loopd('history', 'backup')).stdout).toMatch(
    new RegExp(`^RUN .*\n${id} +backup +failed .* exit code 1: disk full\n$`),
  );
  expect((await site.loopd('history', '--run', id)).stdout).toMatch(
    /reason +exit code 1\n\n\| disk full\n$/,
  );
  expect(await site.json('history', '--state', 'queued')).toMatchObject([{ job: '日本語' }]);
  await site.loopd('resume', '日本語');
  await site.expectStates('日本語', ['succeeded']);
});

test('a terminal gets colour unless NO_COLOR is set, and a readable log', async () => {
  const site = new Site({ jobs: { job: { after: '0s', run: 'exit 1' } } });
  const onTerminal = (args, env) =>
    site.launch(args, {
      via: ['sh', '-c', 'exec script -qec "exec $*" /dev/null', '-'],
      env: { TERM: 'xterm', ...env },
    });
  const daemon = onTerminal(['run']);
  onTestFinished(() => site.loopd('stop'));
  await daemon.prints(/ERROR.*failed in/);
  await daemon.prints('started with');
  expect(daemon.stdout).not.toMatch('"msg"');
  expect((await onTerminal(['status']).ended).stdout).toContain('\x1b[31mfailed');
  expect((await onTerminal(['status'], { NO_COLOR: '1' }).ended).stdout).not.toContain('\x1b');
  const watching = onTerminal(['status', '--watch']);
  await expect.poll(() => watching.stdout.split('\x1b[2J').length).toBeGreaterThan(2);
});

test('logs filters, follows across rotation, and works when the daemon is down', async () => {
  const job = { run: 'seq -f "$LOOPD_JOB %g" 40' };
  const site = await running(
    { a: job, b: job },
    { settings: { log: { rotation: { size: '2KB', keep: 20 } } } },
  );
  const printed = (text) => [...text.matchAll(/\| (\w \d+)/g)].map(([, line]) => line);
  const all = Array.from({ length: 40 }, (_, i) => `a ${i + 1}`);
  await site.runOnce('a');
  const following = site.launch(['logs', 'a', '-f', '-n', '1']);
  await following.prints('succeeded');
  await site.runOnce('b');
  const { id } = await site.runOnce('a');
  await expect.poll(() => printed(following.stdout)).toEqual(all);
  await site.end('SIGTERM');
  expect(printed((await site.loopd('logs', '--run', id)).stdout)).toEqual(all);
  expect(JSON.parse((await site.loopd('logs', 'b', '-n', '1', '--json')).stdout)).toMatchObject({
    job: 'b',
    state: 'succeeded',
  });
});

test('metrics cover results, durations, depth and lag, with names kept as text', async () => {
  const port = await freePort();
  const site = await running(
    { 'a"b': { run: 'exit $LOOPD_PAYLOAD' } },
    { settings: { metrics: port } },
  );
  for (const payload of '001') await site.runOnce('a"b', payload);
  await site.client.post('a"b', { delay: 1e6 });
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  for (const line of [
    'loopd_runs_total{job="a\\"b",loopd_job="a\\"b",result="succeeded"} 2',
    'loopd_runs_total{job="a\\"b",loopd_job="a\\"b",result="failed"} 1',
    'loopd_run_duration_seconds_count{job="a\\"b",loopd_job="a\\"b"} 3',
    'loopd_queue_depth{job="a\\"b",loopd_job="a\\"b",state="delayed"} 1',
    'loopd_event_loop_lag_seconds{stat="p99"} ',
  ])
    expect(text).toContain(line);
  expect(readFileSync('/proc/net/tcp', 'utf8')).toContain(
    `0100007F:${port.toString(16).toUpperCase()} 00000000:0000 0A`,
  );
});

test('the control socket answers bad requests, and refuses what is over its limits', async () => {
  const site = await running({ job: { run: 'true' } });
  const open = async () => closing(await connect(site.at('state/control.sock')));
  const socket = await open();
  const ask = async (line) =>
    JSON.parse(await socket.send(`${line}\n`).then(() => socket.readUntil('\n')));
  for (const line of [
    'nonsense',
    'null',
    '{"command":"constructor"}',
    '{"command":"post","job":1}',
    '{"command":"post","job":"job","delay":-1}',
  ]) {
    expect((await ask(line)).error.code).toBe('INVALID_ARGUMENT');
  }
  expect(await ask('{"id":"x","command":"post","job":"job"}')).toMatchObject({
    id: 'x',
    result: { job: 'job' },
  });
  socket.send('x'.repeat(2 ** 23 + 1)).catch(() => {});
  expect(JSON.parse(await socket.readUntil('\n')).error.code).toBe('LIMIT');
  const crowd = [];
  while (crowd.length < 256) crowd.push(await open());
  expect(`${await crowd.at(-1).readUntil('\n')}`).toMatch(/limit of 256 connections/);
  expect((await site.runOnce('job')).state).toBe('succeeded');
});
