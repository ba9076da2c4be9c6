import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { root } from '../../../support/processes.js';
import { hasRelease, LAST_OF_REVISION_3, releasedPackage } from '../../../support/released.js';
import { Site } from '../../../support/site.js';

/** Its method runs the payload as code, and notes each start in the file `out`. */
const SCRIPTED = `import { appendFileSync, existsSync } from 'node:fs';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { EventHandler, Timer } from 'loopd';
  import { pino } from 'pino';
  const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const hold = () => { while (!existsSync('go')) block(10); };
  if (existsSync('slow')) block(1500);
  export class Scripted extends EventHandler {
    static concurrency = Number(process.env.AT_ONCE ?? 1);
    run({ payload, runId }) {
      appendFileSync('out', runId + '\\n');
      return eval(payload);
    }
    remind() {}
    tick() {}
    later(code) { return eval(code); }
  }`;
const handler = { module: './scripted.js', method: 'run' };

function siteWith(job, files = { 'scripted.js': SCRIPTED }) {
  const site = new Site({ jobs: { a: { handler, killTimeout: '50ms', ...job } } }, files);
  for (const name of ['pino', 'tsx'])
    symlinkSync(join(root, 'node_modules', name), site.at(`node_modules/${name}`));
  return site;
}

const start = (job, env) => siteWith(job).start({ env });
const post = (site, payload) => site.client.post('a', { payload });
const started = (site, count) => expect.poll(() => site.lines().length).toBe(count);

async function endsOf(site, runs) {
  const ended = await Promise.all(runs.map(({ id }) => site.client.wait(id)));
  return ended.map(({ state, reason, attempt }) => `${reason ?? state}, attempt ${attempt}`);
}

async function postAll(site, payloads) {
  const runs = [];
  for (const payload of payloads) runs.push(await post(site, payload));
  return runs;
}

const [INFO, WARN, ERROR] = [30, 40, 50];
const entries = (site) =>
  site.daemon.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
const logged = (site, at) =>
  entries(site)
    .filter(({ level, job }) => level === at && job === 'a')
    .map(({ msg }) => msg);
const printed = (site) => entries(site).flatMap(({ stream, msg }) => (stream ? msg : []));
const SUCCEEDED = 'succeeded, attempt 1';

test('TypeScript that needs a compiler loads at the start and at a reload', async () => {
  const typed = (word) => `import { EventHandler } from 'loopd';
    import { shout } from './util.js';
    enum Word { One = '${word}' }
    export default class extends EventHandler { run(): string { return shout(Word.One); } }`;
  const files = {
    'util.ts': 'export const shout = (text: string) => text.toUpperCase();',
    'first.ts': typed('first'),
    'second.mts': typed('second'),
  };
  const site = siteWith({ handler: { module: 'first.ts', method: 'run' } }, files);
  site.env.VITEST = '';
  expect((await site.loopd('check')).code).toBe(0);
  await site.start();
  expect((await site.runOnce('a')).result).toBe('FIRST');
  site.configure({ jobs: { a: { handler: { module: 'second.mts', method: 'run' } } } });
  await site.client.reload();
  expect((await site.runOnce('a')).result).toBe('SECOND');
});

describe('output', () => {
  const PRINT = `console.log('one'); pino({ base: null, timestamp: false }).info('two');
    console.error('three'); process.stdout.write('four');`;
  const PRINTED = ['one', '{"level":30,"msg":"two"}', 'three', 'four'];

  test.each([
    ['a timeout', 'for (;;);'],
    ['a crash', 'process.exit(3)'],
  ])('is all logged after %s', async (_, ending) => {
    const site = await start({ timeout: '1s' });
    expect((await site.runOnce('a', PRINT + ending)).state).toBe('failed');
    await expect.poll(() => printed(site)).toEqual(PRINTED);
  });

  test.each(['cancel', 'stop'])('is all logged when a %s ends a spinning run', async (way) => {
    const site = await start();
    const { id } = await post(site, `${PRINT} appendFileSync('out', '\\n'); for (;;);`);
    await started(site, 2);
    if (way === 'cancel') await site.client.cancel(id);
    site.daemon.child.kill('SIGINT');
    await site.end('SIGTERM');
    expect(printed(site)).toEqual(PRINTED);
  });

  test('of pino is all logged by a stop', async () => {
    const site = await start();
    await site.runOnce('a', 'const log = pino(); for (let i = 0; i < 1000; i++) log.info(i)');
    await site.end('SIGTERM');
    expect(printed(site)).toHaveLength(1000);
  });

  test('in an endless flood does not hold up the timeout', async () => {
    const site = await start({ timeout: '1s', maxOutput: '1KB' });
    expect((await site.runOnce('a', `for (;;) console.log('x')`)).reason).toBe(
      'timed out after 1s',
    );
  });
});

describe('the timeout', () => {
  test.each([
    ['its class takes one at a time', 'sleep(700)', '1'],
    ['its method never yields', 'block(700)', '4'],
  ])('does not count the wait of a run when %s', async (_, payload, AT_ONCE) => {
    const site = await start({ concurrency: 4, timeout: '2s' }, { AT_ONCE });
    const runs = await postAll(site, Array(4).fill(payload));
    expect(await endsOf(site, runs)).toEqual(Array(4).fill(SUCCEEDED));
  });

  test("does not count the handler's own event, or the start of a thread", async () => {
    const site = await start({ timeout: '1s' });
    await site.runOnce('a', `this.postEvent('later', 'block(1500)')`);
    expect((await site.runOnce('a', '1')).state).toBe('succeeded');
    site.write({ slow: '' });
    await site.runOnce('a', 'process.exit(1)');
    expect((await site.runOnce('a', '1')).state).toBe('succeeded');
  });

  test.each([
    ['for (;;);', 'timed out after 1s'],
    ['process.exit(3)', 'exited with code 3'],
  ])('runs that wait behind "%s" go on, once each, on the next thread', async (code, reason) => {
    const site = await start({ concurrency: 3, timeout: '1s', onInterrupt: 'fail' });
    await site.runOnce('a', `this.postEvent('later', 'hold()')`);
    const runs = await postAll(site, [code, '1', '2']);
    await expect.poll(async () => (await site.client.status()).jobs[0].running).toBe(3);
    site.write({ go: '' });
    expect(await endsOf(site, runs)).toEqual([
      expect.stringContaining(reason),
      SUCCEEDED,
      SUCCEEDED,
    ]);
    expect(site.lines().slice(1)).toEqual(runs.map(({ id }) => id));
  });

  test('a run that cannot start fails, and the next has a new thread', async () => {
    const site = await start({ timeout: '1s' });
    await site.runOnce('a', `this.postEvent('later', 'for (;;);')`);
    expect((await site.runOnce('a', '1')).reason).toBe(
      'did not start within 10s, because the handler was busy in Scripted.later',
    );
    expect((await site.runOnce('a', '1')).state).toBe('succeeded');
  });
});

test('to cancel a run that waits leaves the running one alone', async () => {
  const site = await start({ concurrency: 2 });
  const [first, second] = await postAll(site, ['hold()', '1']);
  await expect.poll(async () => (await site.client.status()).jobs[0].running).toBe(2);
  await site.client.cancel(second.id);
  expect((await site.client.wait(second.id)).state).toBe('cancelled');
  site.write({ go: '' });
  expect(await endsOf(site, [first])).toEqual([SUCCEEDED]);
  const third = await site.runOnce('a', '1');
  expect(site.lines()).toEqual([first.id, third.id]);
});

test('a concurrency above that of the class is warned of, at a reload too', async () => {
  const site = await start({ concurrency: 2 }, { AT_ONCE: '2' });
  expect(logged(site, WARN)).toEqual([]);
  site.configure({ jobs: { a: { handler, killTimeout: '50ms', concurrency: 4 } } });
  await site.client.reload();
  await expect
    .poll(() => logged(site, WARN))
    .toEqual([expect.stringMatching(/concurrency 4, but Scripted runs 2 .*concurrency = 4"/)]);
  expect(logged(await start({ concurrency: 4 }), WARN)).toHaveLength(1);
});

describe('events that the handler has posted', () => {
  const POST = `this.postDelayedEvent(1e6, 'remind'); this.postEventAt(Date.now() + 1e6, 'remind');
    this.postRepeatedEvent(Infinity, 1e6, 'tick'); 1;`;
  const DROPPED = expect.stringMatching(/dropped 3 events .*: remind, tick\)$/);

  test.each([
    ['a stop', (site) => site.end('SIGTERM')],
    ['a timeout', (site) => site.runOnce('a', 'for (;;);')],
    ['a timeout while it awaits', (site) => site.runOnce('a', 'sleep(1e6)')],
    [
      'a reload',
      (site) => {
        site.configure({ jobs: { a: { run: 'true' } } });
        return site.client.reload();
      },
    ],
  ])('are logged when %s drops them', async (_, drop) => {
    const site = await start({ timeout: '1s' });
    await site.runOnce('a', POST);
    await drop(site);
    await expect.poll(() => logged(site, WARN)).toContainEqual(DROPPED);
  });

  test('are counted once after a crash', async () => {
    const site = await start();
    await site.runOnce('a', POST);
    await site.runOnce('a', 'process.exit(1)');
    await site.end('SIGTERM');
    expect(logged(site, WARN).filter((line) => line.includes('posted'))).toEqual([
      expect.stringContaining('nor 3 that it had posted to itself'),
    ]);
  });

  test('get no warning if a stop lets them all run', async () => {
    const site = await start();
    await site.runOnce('a', `this.postEvent('later', 'sleep(300)'); this.postEvent('tick')`);
    await site.end('SIGTERM');
    expect(logged(site, WARN)).toEqual([]);
  });

  test('have their errors logged as errors, with secrets masked', async () => {
    const site = await start({ secrets: 'TOKEN' }, { TOKEN: 'hunter2' });
    await site.runOnce(
      'a',
      `this.postEvent('later', 'throw new Error("100%s " + process.env.TOKEN)');
      this.postDelayedEvent(1, 'later', 'Promise.reject("rejected")');
      new Timer(1, () => { throw new Error('ticked'); }).start(1);`,
    );
    await expect
      .poll(() => logged(site, ERROR).sort())
      .toEqual([
        'error in Scripted.later: 100%s ***',
        'error in Scripted.later: rejected',
        expect.stringMatching(/^error in .*: ticked$/),
      ]);
    expect(site.daemon.stdout).toMatch(/"stack":"Error: 100%s \*\*\*\\n +at /);
    expect(site.daemon.stdout).not.toContain('hunter2');
    expect(logged(site, INFO).filter((line) => line.includes('error'))).toEqual([]);
  });

  test('cannot fill the log with errors', async () => {
    const site = await start({ maxOutput: '1KB' });
    await site.runOnce('a', `for (let i = 0; i < 100; i++) this.postEvent('later', 'throw 1')`);
    await site.end('SIGTERM');
    expect(logged(site, ERROR).length).toBeLessThan(12);
    expect(logged(site, WARN)).toEqual([expect.stringMatching(/^errors cut/)]);
  });
});

test('a long result or error is cut between characters, with a mark', async () => {
  const site = await start();
  const resultOf = async (code) => (await site.runOnce('a', code)).result;
  const xs = (count) => 'x'.repeat(count);
  expect(await resultOf(`'x'.repeat(2048)`)).toBe(xs(2048));
  expect(await resultOf(`'x'.repeat(3000)`)).toBe(`${xs(2048)} [cut: 952 more bytes]`);
  expect(await resultOf(`'x'.repeat(2047) + '😀'`)).toBe(`${xs(2047)} [cut: 4 more bytes]`);
  expect(await resultOf(`'x'.repeat(2046) + '🇫🇷'`)).toBe(`${xs(2046)} [cut: 8 more bytes]`);
  expect((await site.runOnce('a', `throw new Error('x'.repeat(2050))`)).reason).toBe(
    `${xs(2048)} [cut: 2 more bytes]`,
  );
});

test.runIf(hasRelease)('a handler on an older copy of loopd is timed, and heard', async () => {
  const site = siteWith({ timeout: '1s' });
  rmSync(site.at('node_modules/loopd'));
  symlinkSync(releasedPackage(LAST_OF_REVISION_3), site.at('node_modules/loopd'));
  await site.start();
  expect((await site.runOnce('a', 'for (;;);')).reason).toBe('timed out after 1s');
  await site.runOnce('a', `console.log('one'); this.postDelayedEvent(1e6, 'remind'); 1`);
  await site.end('SIGTERM');
  expect(printed(site)).toEqual(['one']);
  expect(logged(site, WARN)).toContainEqual(expect.stringMatching(/dropped 1 event .*remind/));
});
