import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { wholeOutput } from '../../../build/ui/server/download.js';
import { Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { HOLD, running } from '../../support/site.js';

const outputOf = async ({ client }, { id }, attempt) => `${await wholeOutput(client, id, attempt)}`;

function filesOf(site) {
  const folder = site.at('state/runs.output');
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
  return entries.filter((name) => name.includes('/')).map((name) => `${folder}/${name}`);
}

test('output goes with its run, and a run that prints nothing leaves nothing', async () => {
  const jobs = { quiet: { run: 'true' }, loud: { run: 'echo $LOOPD_PAYLOAD' } };
  const site = await running(jobs, { settings: { history: { keep: 2 } } });
  await site.runOnce('quiet');
  expect(existsSync(site.at('state/runs.output'))).toBe(false);
  for (const payload of ['a', 'b', 'c', 'd']) await site.runOnce('loud', payload);
  const kept = await site.runs('loud');
  expect(
    filesOf(site)
      .map((path) => path.split('/').at(-1))
      .sort(),
  ).toEqual(kept.map(({ id }) => id));
  expect(await outputOf(site, kept[0])).toBe('c\n');

  writeFileSync(filesOf(site)[0].replace(/\w+$/, 'left-by-a-crash'), '');
  await site.client.purge({ job: 'loud' });
  expect(filesOf(site)).toHaveLength(1);
  await site.end('SIGTERM');
  await site.start();
  await expect.poll(() => filesOf(site)).toEqual([]);
});

test('all runs together keep no more than history.output, and the oldest give way', async () => {
  const site = await running(
    { job: { run: 'seq 20000' } },
    { settings: { history: { output: '500KB' } } },
  );
  const runs = [];
  for (let i = 0; i < 10; i++) runs.push(await site.runOnce('job'));
  const sizeOf = (path) => statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  await expect
    .poll(() => filesOf(site).reduce((sum, path) => sum + sizeOf(path), 0))
    .toBeLessThan(500 * 1024);
  expect(await outputOf(site, runs.at(-1))).toHaveLength(108_894);
  expect(await outputOf(site, runs[0])).toMatch(/^\[cut: 106846 earlier bytes\]\n.*20000\n$/s);
});

test('what was printed before a crash is kept, beside the next attempt', async () => {
  const site = await running({ job: { run: `printf "attempt $LOOPD_ATTEMPT"; ${HOLD}` } });
  const run = await site.client.post('job');
  await expect
    .poll(() => filesOf(site).map((path) => readFileSync(path, 'utf8')))
    .toEqual([expect.stringContaining('attempt 1')]);
  await site.end('SIGKILL');
  await site.start();
  site.write({ go: '' });
  await site.client.wait(run.id);
  expect([await outputOf(site, run, 1), await outputOf(site, run)]).toEqual([
    'attempt 1',
    'attempt 2',
  ]);
});

test('a write that fails costs no run, and can still be followed', async () => {
  const site = await running({ job: { run: 'seq 3' } });
  site.write({ 'state/runs.output': 'in the way' });
  expect(await site.loopd('post', 'job', '-f')).toMatchObject({ code: 0, stdout: '1\n2\n3\n' });
  await site.daemon.prints('its output is not being kept');
  rmSync(site.at('state/runs.output'));
  await site.runOnce('job');
  expect(filesOf(site)).toHaveLength(1);
});

test('the log has a long line whole, and the start of one that is over the limit', async () => {
  const print = (count) => [process.execPath, '-p', `'語'.repeat(${count})`];
  const site = await running({
    whole: { run: print(6000) },
    parts: { run: print(100_000) },
    cut: { run: print(6000), maxOutput: '1KB' },
  });
  const lines = {};
  for (const job of ['whole', 'parts', 'cut']) {
    const { stdout } = await site.loopd('logs', '--json', '--run', (await site.runOnce(job)).id);
    const entries = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    lines[job] = entries.filter(({ stream }) => stream).map(({ msg }) => msg);
  }
  expect(lines.whole).toEqual(['語'.repeat(6000)]);
  expect(lines.parts.join('')).toBe('語'.repeat(100_000));
  expect(lines.cut).toEqual(['語'.repeat(308)]);
});

describe("a handler's output", () => {
  const source = (concurrency) => `import { EventHandler } from 'loopd';
import { pino } from 'pino';
const log = pino({ base: null, timestamp: false });
let waiting = [];
export default class extends EventHandler {
  static concurrency = ${concurrency};
  async work({ payload }) {
    // Runs that can overlap do, and print only after they have waited.
    await new Promise((resolve) => waiting.push(resolve) === ${concurrency} && waiting.splice(0).map((go) => go()));
    process.stdout.write(payload);
    await new Promise(setImmediate);
    log.info(payload);
    if (payload === 'c') throw new Error('no');
  }
}`;

  test.for([1, 3])('belongs to its run, with %i at a time', async (concurrency) => {
    const job = { handler: { module: 'work.js', method: 'work' }, concurrency: 3 };
    const site = await running(
      { job },
      { files: { 'work.js': source(concurrency) }, packages: ['pino'] },
    );
    const runs = await Promise.all(['a', 'b', 'c'].map((payload) => site.runOnce('job', payload)));
    for (const run of runs) {
      const { payload } = run.event;
      expect(await outputOf(site, run)).toBe(`${payload}{"level":30,"msg":"${payload}"}\n`);
      expect((await site.loopd('logs', '--run', run.id)).stdout).toContain(`| ${payload}{`);
    }
  });
});

test.runIf(hasRedis)(
  'a daemon of a fleet reads what another has kept, and says when it cannot',
  async () => {
    const redis = await startRedis();
    const jobs = {
      job: { run: 'seq 100000' },
      busy: { signal: 'SIGUSR2', once: true, run: 'sleep 60' },
    };
    const fleet = new Fleet(jobs, {
      maxRunning: 1,
      history: { keep: 1 },
      queue: { stalledAfter: '1m' },
    });
    const [a, b] = await fleet.start(redis.url, redis.url);
    await a.client.post('busy');
    await a.expectJob('busy', { running: 1 });
    await a.runOnce('job');
    const run = await a.runOnce('job');
    await expect.poll(async () => (await a.client.status()).fleet).toHaveLength(2);
    expect(await outputOf(a, run)).toHaveLength(588_895);
    expect([filesOf(a), await redis.call('keys', '*@answers*')]).toEqual([[], []]);

    b.daemon.child.kill('SIGSTOP');
    const page = await a.client.output(run.id).finally(() => b.daemon.child.kill('SIGCONT'));
    expect(page).toMatchObject({
      stored: run.output,
      problem: expect.stringContaining('does not answer'),
    });
    await b.end('SIGTERM');
    await b.start();
    await expect.poll(() => filesOf(b)).toHaveLength(1);
  },
);
