import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { nodeArguments, promisedOutput, TSC } from '../support/printed.js';
import { launch, root, run } from '../support/processes.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { tempFolder } from '../support/scoped.js';
import { shiftClock } from '../support/shifted-clock.js';

const samples = readdirSync(join(root, 'samples')).filter((name) => /\.[jt]s$/.test(name));

test.each(samples)('%s prints what it says', async (name) => {
  const stdout = promisedOutput(readFileSync(join(root, 'samples', name), 'utf8'));
  expect(await run(process.execPath, nodeArguments(`samples/${name}`))).toMatchObject({
    code: 0,
    stdout,
    stderr: '',
  });
});

test('the samples compile against the published types', async () => {
  expect(await run(process.execPath, [TSC, '-p', 'samples'])).toMatchObject({
    code: 0,
    stdout: '',
  });
});

describe('the web app', () => {
  const cwd = join(root, 'samples/web-app');
  // Not the command tsx, whose child would outlive a SIGKILL.
  const node = (args, env) => launch(process.execPath, ['--import', 'tsx', ...args], { cwd, env });

  async function startApp(env) {
    const app = node(['main.ts'], env);
    await app.prints(/Listening on \S+\n/);
    const ann = `${/http\S+/.exec(app.stdout)}/accounts/ann@example.com`;
    return {
      ask: async (method, path = '') => (await fetch(ann + path, { method })).json(),
      end(signal) {
        app.child.kill(signal);
        return app.ended;
      },
    };
  }

  test('passes its own tests', async () => {
    const outcome = await node(['--test', '--test-reporter=tap', 'app.test.ts']).ended;
    expect(outcome).toMatchObject({ code: 0, stdout: expect.stringMatching(/^# pass 4$/m) });
  });

  test('keeps an account and its reminder through a SIGKILL', async () => {
    const folder = tempFolder({ 'mail/.keep': '' });
    const at = (...names) => join(folder, ...names);
    const env = { PORT: '0', STATE_DIR: at('state'), MAIL_DIR: at('mail') };
    const mailToAnn = () =>
      readdirSync(at('mail'))
        .map((name) => readFileSync(at('mail', name), 'utf8'))
        .flatMap((mail) => /^To: ann@example.com\n\n(.*)\n/.exec(mail)?.[1] ?? [])
        .sort();
    const start = () => startApp(env);

    let app = await start();
    expect(await app.ask('POST', '/charge/5')).toEqual({ owed: 5, hasReminder: true });
    expect(await app.ask('POST', '/pay/2')).toEqual({ owed: 3, hasReminder: true });
    expect(await app.ask('POST', '/pay/much')).toEqual({ error: 'There is no such page' });
    await app.end('SIGKILL');

    app = await start();
    expect(await app.ask('GET')).toEqual({ owed: 3, hasReminder: true });
    expect(mailToAnn()).toEqual(['We have charged you 5.']);
    await app.end('SIGKILL');

    shiftClock({ at, env }, 3 * 86_400_000);
    app = await start();
    await expect.poll(mailToAnn).toEqual(['We have charged you 5.', 'You still owe 3.']);
    expect(await app.ask('GET')).toEqual({ owed: 3, hasReminder: false });
    expect(await app.end('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
  });

  test.runIf(hasRedis)(
    'runs as two processes on one Redis, and goes on when one is killed',
    async () => {
      const [redis, folder] = [await startRedis(), tempFolder({ 'mail/.keep': '' })];
      const shared = {
        PORT: '0',
        MAIL_DIR: join(folder, 'mail'),
        REDIS_URL: redis.url,
        STALLED_AFTER: '1s',
      };
      const [a, b] = await Promise.all(
        ['a', 'b'].map((name) => startApp({ ...shared, STATE_DIR: join(folder, name) })),
      );
      const charge = (app) => app.ask('POST', '/charge/1').then(({ owed }) => owed);
      const totals = await Promise.all([a, b, a, b, a, b].map(charge));
      expect(totals.sort()).toEqual([1, 2, 3, 4, 5, 6]);

      const [ofA, ofB] = [a, b].map((app) =>
        Array.from({ length: 30 }, () => charge(app).catch(() => 0)),
      );
      await Promise.race(ofA);
      await a.end('SIGKILL');
      expect(await Promise.all(ofB)).not.toContain(0);
      const told = (await Promise.all([...ofA, ...ofB])).filter(Boolean);
      const { owed } = await b.ask('GET');
      expect(new Set(told).size).toBe(told.length);
      expect(owed).toBeGreaterThanOrEqual(6 + told.length);
      expect(owed).toBeLessThanOrEqual(66);
      // Each charge has one mail, whether or not its client was told of it.
      await expect.poll(() => readdirSync(shared.MAIL_DIR).length - 1).toBe(owed);
      expect(await b.end('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
    },
  );
});
