import { symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { available } from '../support/platform.js';
import { run } from '../support/processes.js';
import { CLI, Site } from '../support/site.js';

const ODD = `a b%h$HOME\${USER}"'\\`;
const settings = (unit, name) =>
  Array.from(unit.matchAll(new RegExp(`^${name}=(.*)`, 'gm')), ([, value]) => value);

test
  .runIf(available('systemd', 'systemd-analyze', '--version'))
  .for([{ flags: [] }, { flags: ['--user'] }])(
  'systemd accepts the unit, and reads odd paths as they are, with the flags $flags',
  async ({ flags }) => {
    const jobs = { job: { watch: ['in', 'new\nline'], run: 'true' } };
    const site = new Site(undefined, { [`${ODD}/loopd.json`]: JSON.stringify({ jobs }) });
    const config = site.at(`${ODD}/loopd.json`);
    const { stdout: unit } = await site.loopd('service', ...flags, '--config', config);
    site.write({ 'loopd.service': unit });
    const verify = (env) =>
      run('systemd-analyze', ['verify', ...flags, site.at('loopd.service')], {
        env: { XDG_RUNTIME_DIR: site.folder, ...env },
      });
    expect(await verify()).toMatchObject({ code: 0, stderr: '' });
    // At this level it prints the unit as it has understood it.
    const { stdout } = await verify({ SYSTEMD_LOG_LEVEL: 'debug' });
    expect(stdout).toContain(`Environment: LOOPD_CONFIG=${config}\n`);
    const isUser = flags.length > 0;
    expect(stdout.includes(`RequiresMountsFor: ${site.at(`${ODD}/in`)} `)).toBe(!isUser);
    expect(settings(unit, 'User')).toHaveLength(isUser ? 0 : 1);
    expect(settings(unit, 'WantedBy')).toEqual([isUser ? 'default.target' : 'multi-user.target']);
  },
);

test('the unit has this Node, and the timeouts, folders and secrets of the config', async () => {
  const site = new Site(
    {
      stateDir: '/var/lib/loopd-of-a-test',
      shutdownTimeout: '10m',
      envFile: 'keys/loopd.env',
      jobs: {
        command: { watch: 'link/in', cwd: 'work', env: { A: '${TOKEN}' }, run: 'true' },
        handler: {
          socket: 'sockets/one',
          handler: { module: 'code/handler.js', method: 'run' },
          killTimeout: '100.5s',
        },
        off: { enabled: false, watch: 'unused', run: 'true' },
      },
    },
    {
      'keys/loopd.env': 'TOKEN=hush',
      'work/x': '',
      'disk/x': '',
      'code/handler.js': '',
      'other/node': '',
    },
  );
  symlinkSync('disk', site.at('link'));
  const env = { PATH: `${site.at('other')}:.:${site.at('node_modules/loopd')}:/usr/bin` };
  const { code, stdout: unit, stderr } = await site.launch(['service'], { env }).ended;
  expect(code).toBe(0);
  expect(stderr).not.toContain('variables');
  expect(stderr.includes('will run as root')).toBe(process.getuid() === 0);
  expect(settings(unit, 'ExecStart')).toEqual([`${process.execPath} ${CLI} run`]);
  expect(unit).toContain(`PATH=${dirname(process.execPath)}:${site.at('other')}:/usr/`);
  expect(settings(unit, 'TimeoutStopSec')).toEqual([`${600 + 101 + 25}`]);
  expect(settings(unit, 'StateDirectory')).toEqual(['loopd-of-a-test']);
  expect(settings(unit, 'Wants')).toEqual(['network-online.target']);
  const used = [
    'code/handler.js',
    'disk',
    'keys/loopd.env',
    'link/in',
    'loopd.yaml',
    'sockets/one',
    'work',
  ];
  expect(
    settings(unit, 'RequiresMountsFor').filter((path) => path.startsWith(site.folder)),
  ).toEqual(used.map((name) => site.at(name)));
  expect(unit).toContain(`# ${site.at('keys/loopd.env')}`);
  expect(unit).not.toContain('hush');
});

test.for([
  ['${TOKEN}', /will not start.*envFile.*\n.*TOKEN/],
  ['${TOKEN:-other}', /takes values from this shell's variables.*envFile/],
])(
  "warns that the service lacks the shell's %s, and does not copy it",
  async ([value, warning]) => {
    const site = new Site({ jobs: { job: { env: { A: value }, run: 'true' } } });
    const { code, stdout, stderr } = await site.launch(['service'], { env: { TOKEN: 'hush' } })
      .ended;
    expect(code).toBe(0);
    expect(stderr).toMatch(warning);
    expect(stdout + stderr).not.toContain('hush');
  },
);

test.for([
  ['that is broken', 'loopd.yaml', 'jobs: 1', /jobs/],
  ['whose path would add a line', 'a\nUser=root/loopd.yaml', 'jobs: {}', /control character/],
])('prints no unit for a config %s', async ([, name, text, reason]) => {
  const site = new Site(undefined, { [name]: text });
  expect(await site.loopd('service', '--config', name)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(reason),
  });
});
