import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Client, ConfigError, Daemon } from 'loopd/daemon';
import { connect } from 'loopd/net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { listenAsSystemd } from '../support/notify-socket.js';
import { available, DROP_ROOT } from '../support/platform.js';
import { root, run, runScript } from '../support/processes.js';
import { closing } from '../support/scoped.js';
import { freePort, HOLD, isAlive, note, running, SETTLE, Site } from '../support/site.js';

const matching = (pattern) => expect.stringMatching(pattern);

describe('reload', () => {
  test('leaves unchanged jobs alone, lets running ones finish, and schedules keep firing', async () => {
    const kept = { tick: { every: '20ms', run: 'true' }, started: { after: '0s', run: 'true' } };
    const site = await running({
      ...kept,
      long: { run: `${HOLD}; ${note('old')}` },
      gone: { run: `${HOLD}; echo done` },
    });
    const [long, gone] = [await site.client.post('long'), await site.client.post('gone')];
    site.configure({ jobs: { ...kept, long: { run: note('new') }, added: { run: 'true' } } });
    expect((await site.loopd('reload')).stdout).toBe(
      'Reloaded: added added; changed long; removed gone\n',
    );
    const ticks = async () => (await site.runs('tick')).length;
    const before = await ticks();
    await expect.poll(ticks).toBeGreaterThan(before + 3);
    await site.client.post('long');
    await site.expectStates('long', ['running', 'queued']);
    site.write({ go: '' });
    expect(
      (await Promise.all([long, gone].map(({ id }) => site.client.wait(id)))).map(
        ({ state }) => state,
      ),
    ).toEqual(['succeeded', 'succeeded']);
    await site.expectOut(['old', 'new']);
    await site.expectStates('started', ['succeeded']);
  });

  test('a file that is bad, or cannot be put to work, leaves the old config running', async () => {
    const [port, taken] = [await freePort(), await freePort()];
    await running({ other: { socket: taken, run: 'true' } });
    const job = { socket: port, run: note('old') };
    const site = await running({ job });
    const attempts = [
      [{ jobs: { job: { rum: 'x' } } }, 2, /Did you mean "run"/],
      [{ jobs: { job: { socket: taken, run: note('new') } } }, 1, /EADDRINUSE/],
      [{ stateDir: 'elsewhere', jobs: { job } }, 2, /stateDir: This cannot change .*restart/],
    ];
    for (const [config, code, message] of attempts) {
      site.configure(config);
      expect(await site.loopd('reload')).toMatchObject({ code, stderr: matching(message) });
      await closing(await connect(port)).send('line\n');
    }
    await site.expectOut(['old', 'old', 'old']);
    expect((await site.loopd('status')).stdout).toMatch(/last reload was refused:\n.*stateDir/);
    site.configure({ jobs: { renamed: { socket: port, run: note('new') } } });
    site.daemon.child.kill('SIGHUP');
    await site.daemon.prints('reloaded');
    await closing(await connect(port)).send('line\n');
    await site.expectOut(['old', 'old', 'old', 'new']);
  });
});

test.each(['SIGTERM', 'SIGINT'])(
  '%s lets a running job finish, and starts no other',
  async (signal) => {
    const site = await running({ job: { run: `${HOLD}; ${note('$LOOPD_PAYLOAD')}` } });
    for (const payload of 'ab') await site.client.post('job', { payload });
    site.daemon.child.kill(signal);
    await site.daemon.prints('stopping, once 1 running');
    site.write({ go: '' });
    expect([(await site.daemon.ended).code, site.lines()]).toEqual([0, ['a']]);
    await (await site.start()).expectOut(['a', 'b']);
  },
);

test('of many starts at once, one wins, over the remains of a crash too', async () => {
  const site = new Site({ jobs: {} });
  onTestFinished(() => site.loopd('stop'));
  for (const round of ['fresh', 'crashed']) {
    const starts = await Promise.all(Array.from({ length: 4 }, () => site.loopd('start')));
    const losers = starts.filter(({ code }) => code !== 0);
    expect(losers, round).toMatchObject(
      Array(3).fill({ code: 1, stderr: matching(/already running/) }),
    );
    const { pid } = await site.json('status');
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => isAlive(pid)).toBe(false);
    // No pid is kept, so there is none to go stale and be signalled.
    for (const command of ['stop', 'reload']) expect((await site.loopd(command)).code).toBe(3);
  }
}, 120_000);

test('a state folder whose path is too long for a socket still works', async () => {
  const stateDir = `${'long-name-'.repeat(20)}/state`;
  const site = await running({ job: { run: 'true' } }, { settings: { stateDir } });
  expect((await site.loopd('post', 'job', '--wait')).code).toBe(0);
  expect((await site.loopd('start')).stderr).toMatch(/already running/);
  expect(statSync(site.at(`${stateDir}/control.sock`)).isSocket()).toBe(true);
});

test('another user can use neither the control socket, nor the state, nor the logs', async () => {
  const site = new Site({ log: { file: 'shared.log' }, jobs: { job: { run: 'true' } } });
  chmodSync(site.folder, 0o755);
  mkdirSync(site.at('state'), 0o755);
  await site.start({ via: ['sh', '-c', 'umask 0; exec "$@"', '-'] });
  const paths = [
    'state',
    'shared.log',
    ...readdirSync(site.at('state')).map((name) => `state/${name}`),
  ].map((name) => site.at(name));
  expect(paths.filter((path) => statSync(path).mode & 0o077)).toEqual([]);
  if (process.getuid() !== 0) return;
  const { stdout } = await runScript(`
    import { readFileSync } from 'node:fs';
    import { Client } from 'loopd/daemon';
    const config = '${site.at('loopd.yaml')}';
    (await Client.connect({ config })).close(); // Loads all the code while it can still be read.
    ${DROP_ROOT}
    await Client.connect({ config }).catch((error) => console.log(error.code));
    for (const path of ${JSON.stringify([site.at('state/runs.mdb'), site.at('shared.log')])}) {
      try { readFileSync(path); } catch (error) { console.log(error.code); }
    }`);
  expect(stdout).toBe('FORBIDDEN\nEACCES\nEACCES\n');
});

describe.runIf(available('systemd', 'systemd-analyze', '--version'))('systemd', () => {
  test('accepts the unit', async () => {
    expect(await run('systemd-analyze', ['verify', 'config/loopd.service'])).toMatchObject({
      code: 0,
      stderr: '',
    });
  });

  test.runIf(available('Python', 'python3', '--version'))(
    'hears of readiness, reloads, liveness and the stop',
    async () => {
      const site = new Site({
        jobs: { job: { watch: { path: 'in', settle: SETTLE }, run: note('armed') } },
      });
      const manager = await listenAsSystemd(site.at('notify'));
      const daemon = site.launch(['run'], {
        env: { NOTIFY_SOCKET: site.at('notify'), WATCHDOG_USEC: '300000' },
      });
      await manager.prints('READY=1');
      site.write({ 'in/file': 'x' });
      await site.expectOut(['armed']);
      await manager.prints(/WATCHDOG=1.*WATCHDOG=1/s);
      daemon.child.kill('SIGHUP');
      await manager.prints(/RELOADING=1\nMONOTONIC_USEC=\d+.*READY=1/s);
      daemon.child.kill('SIGTERM');
      await manager.prints('STOPPING=1');
      expect((await daemon.ended).code).toBe(0);
    },
  );
});

test('a program can run the daemon itself, and stop it through the client', async () => {
  const site = new Site({ jobs: { job: { run: ['echo', '{payload}'] } } });
  vi.stubEnv('XDG_STATE_HOME', site.at('xdg'));
  onTestFinished(() => vi.unstubAllEnvs());
  const config = site.at('loopd.yaml');
  const lines = [];
  const daemon = await Daemon.start({ config, onLog: (line) => lines.push(JSON.parse(line).msg) });
  const client = await Client.connect({ config });
  await client.wait((await client.post('job', { payload: '100%s' })).id);
  site.configure('jobs: 1');
  await expect(daemon.reload()).rejects.toThrow(ConfigError);
  await client.stop();
  await daemon.stopped;
  expect(lines).toContain('100%s');
  await expect(client.status()).rejects.toMatchObject({ code: 'NOT_RUNNING' });
});

test('the configs that are shipped are valid, with the examples in the starter switched on', async () => {
  const starter = readFileSync(join(root, 'config/starter.yaml'), 'utf8')
    .replace(/^ {2}# (?!Runs)/gm, '  ')
    .replace(/^# (?=\w+: )/gm, '');
  const site = new Site(starter, { 'backup.env': '', 'conf.d/more.yaml': 'jobs: {}' });
  Object.assign(site.env, { HOOK_SECRET: 'secret', CHAT_URL: 'https://chat.invalid/' });
  expect((await site.json('check')).jobs).toHaveLength(5);
  for (const name of ['container.yaml', 'example/loopd.yaml'])
    expect((await site.json('check', '-c', join(root, 'config', name))).valid).toBe(true);
});
