import { rmSync, symlinkSync } from 'node:fs';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { HandlerAction } from '../../../../build/daemon/actions/handler/handler-action.js';
import { loadConfig } from '../../../../build/daemon/config/load-config.js';
import { EarlyEnd } from '../../../../build/engine/runs/early-end.js';
import { hasRedis, startRedis } from '../../../support/redis.js';
import { hasRelease, LAST_OF_REVISION_3, releasedPackage } from '../../../support/released.js';
import { Site } from '../../../support/site.js';

/** Its method notes its start in the file `out`, and runs the payload as code. */
const files = {
  'h.js': `import { appendFileSync, existsSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    import * as loopd from 'loopd';
    const note = (text) => appendFileSync('out', text + '\\n');
    const aborted = (signal) => new Promise((resolve) => { signal.onabort = resolve; });
    const go = async () => { while (!existsSync('go')) await sleep(5); };
    export default class extends loopd.EventHandler {
      static concurrency = 3;
      runs = 0;
      run(event) {
        this.runs++;
        note('started');
        return eval(event.payload);
      }
    }`,
};
const handler = { module: './h.js', method: 'run' };
const siteWith = (job, settings) =>
  new Site({ ...settings, jobs: { a: { handler, concurrency: 3, ...job } } }, files);

async function begin(site, payload) {
  const before = site.lines().length;
  const { id } = await site.client.post('a', { payload });
  await expect.poll(() => site.lines().length).toBeGreaterThan(before);
  return id;
}

const NOTE_REASON = 'note(event.signal.reason.name)';

test('a method that stops at a cancel or a stop leaves the others alone', async () => {
  const site = await siteWith({ killTimeout: '1h' }, { shutdownTimeout: '10ms' }).start();
  const sibling = await begin(site, 'go().then(() => this.runs)');
  for (const code of [
    `aborted(event.signal).then(() => { ${NOTE_REASON}; return 'late'; })`,
    `while (!event.signal.aborted); ${NOTE_REASON}; throw new Error('late')`,
  ]) {
    const id = await begin(site, code);
    await site.client.cancel(id);
    const { state, result, output } = await site.client.wait(id);
    expect([state, result, output]).toEqual(['cancelled', undefined, undefined]);
    expect(site.lines().at(-1)).toBe('CancelledError');
  }
  site.write({ go: '' });
  expect(await site.client.wait(sibling)).toMatchObject({ result: '3', attempt: 1 });

  const copies = `[{ ...event }, structuredClone(event), JSON.parse(JSON.stringify(event))]`;
  const looks = `${copies}.some((copy) => 'signal' in copy) + ' ' + event.signal.aborted`;
  expect((await site.runOnce('a', looks)).result).toBe('false false');
  expect((await site.runOnce('a', 'event.signal; event')).result).not.toContain('"signal"');
  expect((await site.runOnce('a', `event.signal = 'own'; event.signal`)).result).toBe('own');

  await begin(site, `aborted(event.signal).then(() => ${NOTE_REASON})`);
  await site.end('SIGTERM');
  expect(site.lines().at(-1)).toBe('CancelledError');
});

test('a run that has timed out is retried, whatever its method then throws', async () => {
  const retry = { attempts: 2, backoff: '1ms' };
  const site = await siteWith({ timeout: '200ms', killTimeout: '1h', retry }).start();
  const code = `aborted(event.signal).then(() => {
    note(event.signal.reason instanceof loopd.TimeoutError && this.runs);
    throw new loopd.PermanentError('late');
  })`;
  expect(await site.runOnce('a', code)).toMatchObject({
    reason: 'timed out after 200ms',
    attempt: 2,
  });
  expect(site.lines()).toEqual(['started', '1', 'started', '2']);
});

test('a method that outlasts killTimeout costs the thread', async () => {
  const site = await siteWith({ killTimeout: '50ms', onInterrupt: 'fail' }).start();
  const [sibling, deaf] = [await begin(site, 'go()'), await begin(site, 'go()')];
  await site.client.cancel(deaf);
  expect((await site.client.wait(deaf)).state).toBe('cancelled');
  expect((await site.client.wait(sibling)).reason).toMatch(/for the sake of another run/);
  expect((await site.runOnce('a', 'this.runs')).result).toBe('1');
  expect(site.daemon.stdout).toContain(`run ${deaf} did not stop within 50ms`);
  expect(site.daemon.stdout).not.toContain('code has changed');
});

test('a forced end does not wait for killTimeout', async () => {
  const site = siteWith();
  const log = pino({ enabled: false });
  const config = { ...handler, module: site.at('h.js'), maxOutput: 1000, killTimeout: 3_600_000 };
  site.write({ 'h.js': files['h.js'].replace(`'out'`, JSON.stringify(site.at('out'))) });
  const action = await HandlerAction.load(config, log);
  onTestFinished(() => action.close());
  const earlyEnd = new EarlyEnd();
  const over = action.perform({ event: { payload: 'for (;;);' }, earlyEnd, newLog: () => log });
  await site.expectOut(['started']);
  earlyEnd.ask({ state: 'interrupted' });
  earlyEnd.onForced();
  expect(await over).toEqual({ state: 'interrupted' });
});

test.runIf(hasRelease)('an older copy of loopd has no signal, and gets no time', async () => {
  const site = siteWith({ killTimeout: '1h' });
  rmSync(site.at('node_modules/loopd'));
  symlinkSync(releasedPackage(LAST_OF_REVISION_3), site.at('node_modules/loopd'));
  await site.start();
  const id = await begin(site, 'go()');
  await site.client.cancel(id);
  expect((await site.client.wait(id)).state).toBe('cancelled');
  site.write({ 'h.js': `${files['h.js']}\n` });
  expect((await site.client.reload()).changed).toEqual(['a']);
});

test('a config has the digest that it had when handlers took no killTimeout', () => {
  const load = (job, settings) => loadConfig(siteWith(job, settings).at('loopd.yaml'));
  const [plain, byDefault] = [load(), load({}, { defaults: { killTimeout: '1m' } })];
  expect(plain.jobs[0].action).not.toHaveProperty('killTimeout');
  expect(byDefault.jobs[0].action.killTimeout).toBe(60_000);
  expect(byDefault.digest).toBe(plain.digest);
  expect(load({ killTimeout: '1m' }).digest).not.toBe(plain.digest);
});

test.for(['disk', 'Redis'])('a PermanentError is not retried, on %s', async (queue, { skip }) => {
  if (queue === 'Redis' && !hasRedis) skip();
  const jobs = {
    a: { handler, retry: { attempts: 2, backoff: '1ms' }, onFailure: 'alert' },
    alert: { run: 'true' },
  };
  const settings = queue === 'Redis' && { queue: { redis: (await startRedis()).url } };
  const site = await new Site({ ...settings, jobs }, files).start();
  for (const [thrown, attempt] of [
    [`new (class extends loopd.PermanentError {})('no')`, 1],
    [`Object.assign(new Error('no'), { code: 'PERMANENT' })`, 1],
    [`new Error('no')`, 2],
  ]) {
    const run = await site.runOnce('a', `throw ${thrown}`);
    expect(run).toMatchObject({ state: 'failed', reason: 'no', attempt });
  }
  await site.expectStates('alert', Array(3).fill('succeeded'));
});
