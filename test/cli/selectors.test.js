import { mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Diary } from '../fixtures/durable.js';
import { Desk } from '../support/durable.js';
import { available } from '../support/platform.js';
import { useQueue } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { printedErrors } from '../support/scoped.js';
import { HOLD, running, Site } from '../support/site.js';

const hasScript = available('script', 'script', '--version');
const jobs = { load: { run: 'test -e fixed || exit $LOOPD_PAYLOAD' }, other: { run: 'exit 3' } };

/** Runs commands, each given as one line, at the same time. */
const outputs = async (site, ...lines) =>
  (await Promise.all(lines.map((line) => site.loopd(...line.split(' '))))).map(
    ({ stdout, stderr, code }) => (code === 0 ? stdout.trim() : `${code} ${stderr.trim()}`),
  );

async function afterBadNight(settings) {
  const site = await running(jobs, { settings });
  const runs = [];
  for (const [job, payload, path, key] of [
    ['load', '0', 'inbox/a.csv'],
    ['load', '3', 'inbox/b.csv', 'ann'],
    ['load', '4', 'inbox/deep/c.csv', 'bob'],
    ['other', '', 'scan (1) [x].pdf'],
  ]) {
    const { id } = await site.client.post(job, { payload, key, path: site.at(path) });
    runs.push(await site.client.wait(id));
  }
  await site.client.post('load', { delay: 3_600_000 });
  await expect.poll(() => site.client.count({ state: 'delayed' })).toBe(1);
  return { site, runs };
}

describe.each(['local', ...(hasRedis ? ['one Redis'] : [])])('with the queue %s', (place) => {
  const fleet = useQueue(place);
  const night = async () => {
    const { queue } = await fleet();
    return afterBadNight(queue && { queue });
  };

  test('each flag narrows the history, with a daemon or without', async () => {
    const { site, runs } = await night();
    const third = new Date(runs[2].at).toISOString();
    const check = async () => {
      const counts = {
        '--job load --state failed,delayed --since 1h': '3',
        'load --key ann': '1',
        '--exit-code 3': '2',
        [`--until ${third}`]: '2',
        '--path inbox/*.csv': '2',
      };
      const lines = Object.keys(counts).map((flags) => `history --count ${flags}`);
      expect(await outputs(site, ...lines)).toEqual(Object.values(counts));
      const listed = await site.json('history', '--path', '*.csv', '-n', '2');
      expect(listed).toEqual([runs[2], runs[1]]);
    };
    await check();
    if (!fleet.isLocal) return;
    await site.end('SIGTERM');
    await check();
    expect(await outputs(site, 'history --count --job laod', 'history --state faild')).toEqual([
      '2 There is no job "laod". Did you mean "load"?',
      expect.stringMatching(/^2 Expected the state to be one of/),
    ]);
  });

  test('retry, cancel and purge change what matches, and say how many', async () => {
    const { site, runs } = await night();
    const { client } = site;
    const tries = ['retry --job load', 'cancel --all', 'purge --exit-code 3'];
    expect(await outputs(site, ...tries.map((line) => `${line} --dry-run`))).toEqual([
      'Would retry 2 runs',
      'Would cancel 1 run',
      'Would purge 2 runs',
    ]);
    site.write({ fixed: '' });
    expect(await outputs(site, 'retry --job load')).toEqual(['Retried 2 runs']);
    const ended = await Promise.all(runs.map(({ id }) => client.wait(id)));
    expect(ended.map(({ state, attempt }) => `${state} ${attempt}`)).toEqual([
      'succeeded 1',
      'succeeded 2',
      'succeeded 2',
      'failed 1',
    ]);
    expect(await outputs(site, 'purge --job load')).toEqual([
      'Purged 3 runs\nLeft 1 run: not ended',
    ]);
    expect(await site.json('cancel', '--since', '1h')).toEqual({ changed: 1, left: {} });
    expect((await client.history()).map(({ state }) => state)).toEqual(['cancelled', 'failed']);
  });
});

test('what could select too much is refused', async () => {
  const { site, runs } = await afterBadNight();
  const cases = {
    retry: 'or give --all',
    'purge --dry-run': 'or give --all',
    'purge --job ': 'There is no job ""',
    'purge --state ': 'Expected the state',
    'purge --since ': 'Expected --since to be a duration ago',
    'purge --exit-code ': 'a whole number',
    'purge --until 2030-02-30': 'is not a date',
    'purge --job load --job other': 'only once',
    'purge load': 'too many arguments',
    [`retry ${runs[1].id} --dry-run`]: 'not both',
    'history load --job other': 'Name one job',
    [`history --run ${runs[1].id} --count`]: 'not both',
  };
  expect(await outputs(site, ...Object.keys(cases))).toEqual(
    Object.values(cases).map((text) => expect.stringMatching(`^2 .*${text}`)),
  );
  for (const [options, text] of [
    [{ job: undefined }, 'Say which runs'],
    [{ key: '' }, 'the key'],
    [{ path: '' }, 'the path'],
    [{ state: [] }, 'the state'],
    [{ job: null }, 'the job'],
    [{ jobs: 'load', state: 'failed' }, 'no field "jobs". Did you mean "job"?'],
    [{ since: new Date(Number.NaN) }, 'since'],
    [{ since: 2, until: 1 }, 'No run can match'],
    [{ all: true, dryRun: 'yes' }, 'true or false'],
  ])
    await expect(site.client.purge(options)).rejects.toThrow(text);
  await expect(site.client.purge({ all: true }, { dryRun: true })).rejects.toThrow('itself');
  await expect(site.client.retry({ state: 'queued' })).rejects.toThrow('runs to retry');
  await expect(site.client.cancel({ state: 'failed' })).rejects.toThrow('runs to cancel');
  expect(await site.client.count()).toBe(5);
});

test('a glob goes from the current folder, whose own name is no glob', async () => {
  const site = await running(jobs);
  await site.client.pause('load');
  for (const path of ['a [1]/in/x.csv', 'a [1]/in/deep/y.csv', 'a 1/in/z.csv', 'scan (1) [x].pdf'])
    await site.client.post('load', { path: site.at(path) });
  mkdirSync(site.at('a [1]'));
  const count = async (glob) => {
    const args = ['history', '--count', '--path', glob, '-c', '../loopd.yaml'];
    return Number((await site.launch(args, { cwd: site.at('a [1]') }).ended).stdout);
  };
  const globs = ['in/*.csv', './in/', '../*/in/*', 'scan (?) *', 'scan (1) [x].pdf'];
  expect(await Promise.all(globs.map(count))).toEqual([1, 2, 2, 1, 1]);
});

test.each([
  ['Ctrl-C', (_site, command) => command.child.kill('SIGINT'), 130, 'interrupted. 2 runs were'],
  ['a crash', (site) => site.end('SIGKILL'), 3, 'answered. At least 2 runs were'],
])('after %s, a command says how far it got', async (_, cutOff, code, text) => {
  const run = `trap 'echo asked >> out' TERM; echo on >> out; ${HOLD}`;
  const site = await running({ stubborn: { run, killTimeout: '1h' } });
  await Promise.all([site.client.post('stubborn'), site.client.post('stubborn')]);
  await site.expectOut(['on']);
  const command = site.launch(['cancel', '--all']);
  await site.expectOut(['on', 'asked']);
  // The daemon has sent its count by the time that it answers a later one.
  await site.client.cancel({ state: 'delayed' });
  await cutOff(site, command);
  expect(await command.ended).toMatchObject({ code, stderr: expect.stringContaining(text) });
  site.write({ go: '' });
});

test.runIf(hasScript)('a terminal is shown the progress', async () => {
  const site = await running(jobs);
  await site.client.pause('load');
  await Promise.all(Array.from({ length: 600 }, () => site.client.post('load')));
  const via = ['sh', '-c', 'script -qec "$*" /dev/null', 'sh'];
  const { stdout } = await site.launch(['cancel', '--all'], { via, env: { TERM: 'xterm' } }).ended;
  expect(stdout.split('\r\x1b[K').slice(1)).toEqual([
    'Found 600 runs',
    'Cancelled 500 of 600 runs',
    'Cancelled 600 of 600 runs',
    'Cancelled 600 runs\r\n',
  ]);
});

test('an earlier daemon is not left to ignore a filter', async () => {
  const site = new Site();
  mkdirSync(site.at('state'));
  const known = ['status', 'history', 'retry', 'cancel'];
  // As every earlier release answers.
  const answer = ({ id, command }) => {
    const message = `Expected the command to be one of ${known.join(', ')}, got '${command}'`;
    return known.includes(command)
      ? { id, result: [] }
      : { id, error: { code: 'INVALID_ARGUMENT', message } };
  };
  const server = createServer((socket) =>
    socket.on('data', (line) => socket.write(`${JSON.stringify(answer(JSON.parse(line)))}\n`)),
  ).listen(site.at('state/control.sock'));
  onTestFinished(() => void server.close());
  const lines = ['history --key k', 'history --count', 'retry --all', 'history --job x'];
  const refused = expect.stringMatching(/^1 The daemon is too old.*Restart the daemon/);
  expect(await outputs(site, ...lines.map((line) => `${line} --state-dir state`))).toEqual([
    ...Array(3).fill(refused),
    'No runs',
  ]);
});

test("a DurableLooper's events are selected too, and what repeats goes on", async () => {
  printedErrors();
  const desk = new Desk();
  const looper = await desk.open();
  const [ann, bob] = ['ann', 'bob'].map((key) => looper.get(Diary, key));
  for (const diary of [ann, bob]) await diary.postEvent('failUntil', 2);
  await ann.postDelayedEvent(3_600_000, 'note', 'later');
  await bob.postRepeatedEvent(2, 3_600_000, 'other', 'hourly');
  await looper.idle();
  const lines = ['retry --key ann', 'cancel --job Diary --state delayed'];
  expect(
    await outputs(new Site(), ...lines.map((line) => `${line} --state-dir ${desk.stateDir}`)),
  ).toEqual(['Retried 1 run', expect.stringMatching(/^Cancelled 1 run\nLeft 1 run: the next/)]);
  expect([await ann.hasEvents('note'), await bob.hasEvents('other')]).toEqual([false, true]);
});

test('logs --since gives every line from then on, across rotations', async () => {
  const site = new Site({ jobs });
  const line = (hoursAgo) =>
    `${JSON.stringify({ level: 30, time: Date.now() - hoursAgo * 3_600_000, msg: 'x' })}\n`;
  site.write({ 'state/loopd.log.1': line(5) + line(3), 'state/loopd.log': line(1).repeat(150) });
  const lines = ['', ' --since 4h', ' --since 4h -n 2', ' --since 1m'];
  const printed = await outputs(site, ...lines.map((flags) => `logs --json${flags}`));
  expect(printed.map((text) => text.split('"msg"').length - 1)).toEqual([100, 151, 2, 0]);
});
