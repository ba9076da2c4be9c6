// strace holds up each flush, or has it fail, as a slow or a failing disk would.
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, writeSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { hasAddon } from '../../support/platform.js';
import { launch, runScript } from '../../support/processes.js';
import { tempFolder } from '../../support/scoped.js';
import { note, running } from '../../support/site.js';
import { hasStrace, traced } from '../../support/strace.js';

const flushes = (...changes) =>
  traced(
    '--seccomp-bpf',
    '-e',
    'trace=fdatasync',
    ...changes.flatMap((each) => ['-e', `inject=fdatasync:${each}`]),
  );

/** The trace has a line for a flush as soon as it begins. */
async function duringFlush(site, cause) {
  const count = () => execFileSync('grep', ['-o', 'fdatasync(', site.at('trace')]).length;
  const before = count();
  const result = cause();
  await expect.poll(count).toBeGreaterThan(before);
  return { result };
}

describe.runIf(hasStrace)('on a slow disk', () => {
  const slow = { via: flushes('delay_enter=700ms') };

  test('a status is given during a flush, and shows only what is on disk', async () => {
    const site = await running({ job: { run: 'true' } }, slow);
    await site.client.pause('job');
    const { result } = await duringFlush(site, () => site.client.post('job'));
    const first = await Promise.race([result, site.client.status()]);
    expect(first.jobs).toMatchObject([{ queued: 0 }]);
    await result;
    expect((await site.client.status()).jobs).toMatchObject([{ queued: 1 }]);
  });

  test('a run whose start a stop overtakes waits for the next daemon, with no attempt spent', async () => {
    const site = await running({ job: { run: note('$LOOPD_ATTEMPT'), onInterrupt: 'fail' } }, slow);
    await site.client.pause('job');
    await site.client.post('job');
    await duringFlush(site, () => site.client.resume('job').catch(() => {}));
    expect((await site.end('SIGTERM')).code).toBe(0);
    expect(site.lines()).toEqual([]);
    await site.start();
    await site.expectOut(['1']);
  });

  test.runIf(hasAddon)(
    'a run waits for a file that is opened again while its start is flushed',
    async () => {
      const job = { watch: 'in', run: 'cat "$LOOPD_PATH" >> out' };
      const site = await running({ job }, { ...slow, files: { 'in/.keep': '' } });
      await site.client.pause('job');
      site.write({ 'in/file': 'first\n' });
      await site.expectStates('job', ['queued']);
      await duringFlush(site, () => site.client.resume('job'));
      const file = openSync(site.at('in/file'), 'w');
      writeSync(file, 'half\n');
      await site.expectStates('job', ['delayed']);
      writeSync(file, 'rest\n');
      closeSync(file);
      await site.expectOut(['half', 'rest']);
      expect(await site.runs('job')).toMatchObject([{ attempt: 1 }]);
    },
  );

  test('no more runs are stored as running than may run', async () => {
    const files = {
      'h.js':
        "import { EventHandler } from 'loopd';\nexport default class extends EventHandler { go() {} }",
    };
    const job = { handler: { module: 'h.js', method: 'go' }, concurrency: 8 };
    const site = await running({ job }, { via: flushes('delay_enter=6ms'), files });
    const counts = new Set();
    for (let ended = 0; ended < 400; ) {
      site.client.post('job').catch(() => {});
      const [{ running, totals }] = (await site.client.status()).jobs;
      counts.add(running);
      ended = totals.succeeded;
    }
    expect(Math.max(...counts)).toBeLessThanOrEqual(8);
  });

  test('a cancel whose result cannot be stored says so, and does not hang', async () => {
    const site = await running({ job: { run: ['sleep', '600'] } });
    const { id } = await site.client.post('job');
    await site.expectStates('job', ['running']);
    const inject = ['-e', 'trace=fdatasync', '-e', 'inject=fdatasync:error=ENOSPC'];
    const tracer = launch('strace', ['-f', ...inject, '-p', `${site.daemon.child.pid}`]);
    await expect.poll(() => tracer.stderr).toContain('attached');
    await expect(site.client.cancel(id)).rejects.toThrow(/disk full\? Run \w+ is being ended/);
    tracer.child.kill();
    await site.expectStates('job', ['cancelled']);
  });

  test('a flush that fails refuses its post, and the daemon goes on', async () => {
    // Each thread has its own count, and only the pool's one thread gets this far.
    const via = flushes('delay_enter=20ms:when=1..11', 'error=ENOSPC:when=12');
    const site = await running({ job: { run: 'true' } }, { via, env: { UV_THREADPOOL_SIZE: '1' } });
    await site.client.pause('job');
    const answers = [];
    for (let i = 0; i < 14; i++)
      answers.push(await site.client.post('job').catch((error) => error));
    const refused = answers.filter(({ id }) => !id);
    expect(refused).toMatchObject([
      { code: 'STORE_FAILED', message: expect.stringMatching(/No space/) },
    ]);
    expect(await site.runs('job')).toHaveLength(13);
  });
});

test("commits go on while all of Node's pool is stuck, and a write that throws there is undone", async () => {
  const folder = tempFolder();
  execFileSync('mkfifo', [`${folder}/pipe`]);
  const outcome = await runScript(`
    import fs from 'node:fs';
    import { threadClock } from './build/base/clock.js';
    import { Database } from './build/engine/store/database.js';
    const database = new Database('${folder}/runs.mdb');
    const marks = database.table('marks');
    // By this clock, every flush is slow.
    const { current } = threadClock;
    const now = current.now.bind(current);
    let skew = 0;
    current.now = () => now() + (skew += 5);
    const put = (key) => database.write((tx) => tx.put(marks, key, 1));
    await put('first');
    await database.write((tx) => [tx.put(marks, 'undone', 1), null.bug]).catch(() => {});
    await put('second');
    for (let i = 0; i < 4; i++) fs.open('${folder}/pipe', 'r', () => {});
    await put('stuck');
    await put('still stuck');
    fs.openSync('${folder}/pipe', 'w');
    for (let i = 0; i < 50; i++) await put('free');
    console.log([...marks.getKeys()].join());
    await database.close();
  `);
  expect(outcome).toMatchObject({ code: 0, stdout: 'first,free,second,still stuck,stuck\n' });
});
