// Follows docs/daemon/deployment.md under a real systemd.
import { appendFileSync, cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { writeFiles } from '../support/scoped.js';
import { packTwoBuilds } from './support/builds.js';
import {
  debian,
  installNode,
  MINUTES,
  npmRegistry,
  output,
  requireRootAnd,
} from './support/debian.js';
import { Machine } from './support/machine.js';
import { blocksUnder } from './support/manual.js';

const USER = 'tester';
const HOME = `/home/${USER}`;
const SLOW = { timeout: 10 * MINUTES };
const eventually = (read) => expect.poll(read, { timeout: 2 * MINUTES, interval: 250 });

/** Posts numbers until the file `enough` is there, and notes each that the daemon has accepted. */
const POSTER = `
  import { appendFileSync, existsSync } from 'node:fs';
  import { setTimeout } from 'node:timers/promises';
  const [module, config, folder] = process.argv.slice(2);
  const { Client } = await import(module);
  let client;
  for (let n = 0; !existsSync(folder + '/enough'); n++) {
    try {
      client ??= await Client.connect({ config });
      await client.post(n % 2 ? 'command' : 'handler', { payload: String(n) });
      appendFileSync(folder + '/accepted', n + '\\n');
    } catch (error) {
      if (error.code === 'INVALID_ARGUMENT') throw error;
      client?.close();
      client = undefined;
    }
    await setTimeout(40);
  }
  client?.close();`;

const SLOW_NETWORK = `
[Unit]
Wants=network-online.target
Before=network-online.target
[Service]
Type=oneshot
ExecStart=sh -c "until test -e /run/online; do sleep 0.1; done"
[Install]
WantedBy=multi-user.target
`;

let builds;

beforeAll(async () => {
  await requireRootAnd({ debootstrap: 'debootstrap', 'systemd-nspawn': 'systemd-container' });
  const folder = mkdtempSync(join(tmpdir(), 'loopd-builds-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    [builds] = await Promise.all([packTwoBuilds(folder), debian()]);
  } catch (error) {
    remove();
    throw error;
  }
  return remove;
}, 30 * MINUTES);

/** A machine whose user may use sudo, has the first build in their home, and a Node in `prefix`. */
async function machineWithNode(prefix) {
  const machine = await Machine.create();
  const inside = (...command) => output(['chroot', machine.root, ...command]);
  await inside('useradd', '--create-home', '--shell', '/bin/bash', USER);
  await installNode(machine.at(prefix));
  cpSync(builds.first.file, machine.at(`${HOME}/${basename(builds.first.file)}`));
  cpSync(builds.second.file, machine.at('/opt/next.tgz'));
  await output(['cp', '--archive', builds.npmCache, machine.at(`${HOME}/.npm`)]);
  writeFiles(machine.root, {
    'etc/sudoers.d/user': `${USER} ALL=(ALL) NOPASSWD: ALL\nDefaults !fqdn\n`,
    [`${prefix}/etc/npmrc`]: `offline=true\ncache=${HOME}/.npm\nregistry=${await npmRegistry()}\n`,
    'opt/poster.mjs': POSTER,
  });
  await inside('chown', '--recursive', `${USER}:`, HOME);
  await inside('install', '--directory', '--mode', '777', '/srv/work');
  await machine.boot();
  return machine;
}

function changeConfig(machine, file, change) {
  const config = parse(readFileSync(machine.at(file), 'utf8'));
  change(config);
  writeFileSync(machine.at(file), stringify(config));
}

function linesOf(machine, name) {
  const file = machine.at(`/srv/work/${name}`);
  return readFileSync(file, 'utf8').split('\n').slice(0, -1);
}

/** @param service Its `shell` runs the page's commands, which `adapt` rewrites as the page says. */
async function upgradeUnderLoad(machine, { shell, adapt, config, prefix }) {
  const run = (script) => shell(adapt(script));
  const reload = blocksUnder('A system service')[1];
  const installed = `${prefix}/lib/node_modules/loopd`;
  const handler = `
    import { appendFileSync } from 'node:fs';
    import { EventHandler } from ${JSON.stringify(`${installed}/dist/index.js`)};
    export default class extends EventHandler {
      note({ payload }) { appendFileSync('/srv/work/done', payload + '\\n'); }
    }`;
  writeFiles(machine.at('/srv/work'), { 'handler.mjs': handler, accepted: '', done: '' });
  await machine.asRoot('chmod 666 /srv/work/accepted /srv/work/done');
  changeConfig(machine, config, ({ jobs }) => {
    jobs.command = { run: 'echo "$LOOPD_PAYLOAD" >> /srv/work/done' };
    jobs.handler = { handler: { module: '/srv/work/handler.mjs', method: 'note' } };
  });
  await run(reload);

  // The poster has a copy of its own, so that the upgrade is no concern of its.
  await output(['cp', '--archive', machine.at(installed), machine.at('/opt/client')]);
  const poster = run(`sudo node /opt/poster.mjs /opt/client/dist/daemon.js ${config} /srv/work`);
  poster.catch(() => {}); // It is awaited below, unless the test has failed by then.
  const morePosts = () => {
    const { length } = linesOf(machine, 'accepted');
    return eventually(() => linesOf(machine, 'accepted').length).toBeGreaterThan(length + 20);
  };
  const status = async () => JSON.parse(await run('sudo loopd status --json'));
  await morePosts();
  const { pid } = await status();
  await run('sudo npm install --global /opt/next.tgz');
  expect(await run('loopd --version')).toBe(builds.second.version);
  await morePosts();

  // A first watch needs code that the daemon has not loaded, and that has gone with its build.
  changeConfig(machine, config, ({ jobs }) => {
    jobs.watch = { watch: '/srv/work/inbox', run: 'echo "$LOOPD_JOB" >> /srv/work/done' };
  });
  await shell('mkdir /srv/work/inbox');
  await expect(run(reload)).rejects.toThrow('Job for loopd.service failed');
  const restart = 'sudo systemctl restart loopd';
  await eventually(() => run('sudo journalctl -t loopd -p warning')).toContain(
    adapt(restart).replace('sudo ', ''),
  );
  await morePosts();
  expect(await status()).toMatchObject({ pid, version: builds.first.version });

  await run(restart);
  await morePosts();
  expect(await status()).toMatchObject({ version: builds.second.version });
  await shell('echo text > /srv/work/inbox/file');
  await eventually(() => linesOf(machine, 'done')).toContain('watch');
  writeFileSync(machine.at('/srv/work/enough'), '');
  await poster;
  const accepted = linesOf(machine, 'accepted');
  await eventually(() => {
    const done = new Set(linesOf(machine, 'done'));
    return accepted.filter((number) => !done.has(number));
  }).toEqual([]);
  expect(await run('sudo loopd history --state failed --count')).toBe('0');
  console.log(`All ${accepted.length} accepted posts were run`);
}

async function checkJournal(machine, { shell, adapt, config }) {
  const run = (script) => shell(adapt(script));
  const [all, warnings] = blocksUnder('The journal')[0].trim().split('\n');
  // The last line has a priority at each place where the journal could cut it.
  const forger = `printf '<0>forged\\n\\r<0>forged\\n\\0<0>forged\\n'; yes '<0>x' | head -n 40000 | tr -d '\\n'`;
  changeConfig(machine, config, ({ jobs }) => {
    for (const pad of ['', 'x', 'xx', 'xxx']) jobs[`forger${pad}`] = { run: forger };
    jobs.failing = { run: 'exit 3' };
  });
  await run('sudo systemctl reload loopd');
  for (const pad of ['', 'x', 'xx', 'xxx']) await run(`sudo loopd post forger${pad} --wait`);
  await run('sudo loopd post failing');
  await eventually(() => run(warnings)).toMatch(/loopd\[\d+\]: failing \S+ failed/);
  expect(await run(warnings)).not.toMatch(/forge|<0>|started with/);
  const text = await run(all);
  expect(text).toMatch(/loopd\[\d+\]: started with/);
  expect(text).toMatch(/loopd\[\d+\]: forger \S+ \| <0>forged$/m);
  expect(text).not.toContain('"level":');
  const strays = text
    .split('\n')
    .filter((line) => /<0>|forged/.test(line) && !/\]: forger/.test(line));
  expect(strays).toEqual([]);
}

/** The journal says why a step failed, and goes with the machine. */
async function explained(machine, steps) {
  try {
    await steps();
  } catch (error) {
    const journal =
      'journalctl -t loopd -t systemd | grep -v succeeded | tail -n 30 | cut -c 1-300';
    console.error(await machine.asRoot(journal).catch(String));
    throw error;
  }
}

test('a system service', SLOW, async () => {
  const [prefix, config] = ['/usr/local', '/etc/loopd/loopd.yaml'];
  const machine = await machineWithNode(prefix);
  const shell = (script) => machine.as(USER, script);
  const service = { shell, adapt: String, config, prefix };
  await explained(machine, async () => {
    await shell(blocksUnder('Installing')[0]);
    writeFiles(machine.at(HOME), {
      'loopd.yaml': blocksUnder('A system service', 'yaml')[0],
      'loopd.env': 'TOKEN=hush\n',
    });
    expect(await shell(blocksUnder('A system service')[0])).toContain('hello');
    expect(await shell('stat --format "%U %a" /var/lib/loopd')).toBe('loopd 700');

    await shell(blocksUnder('Secrets')[0]);
    changeConfig(machine, config, (settings) => {
      settings.envFile = './loopd.env';
      settings.jobs.secret = { env: { WORD: '${TOKEN}' }, run: 'test "$WORD" = hush' };
    });
    await shell('sudo systemctl reload loopd; sudo loopd post secret --wait');

    await upgradeUnderLoad(machine, service);
    await checkJournal(machine, service);

    const dropIn = '/etc/systemd/system/loopd.service.d/override.conf';
    writeFiles(machine.root, {
      [dropIn]: '[Service]\nAmbientCapabilities=CAP_LEASE\nUnsetEnvironment=JOURNAL_STREAM\n',
    });
    changeConfig(machine, config, ({ jobs }) => {
      jobs.rights = { run: 'grep CapEff /proc/self/status' };
    });
    await machine.reboot();
    await machine.asRoot('loopd post rights --wait');
    await eventually(() => machine.asRoot('journalctl -b -t loopd')).toContain(
      '"msg":"CapEff:\\t0000000010000000"',
    );

    // A config that is broken is named among the warnings, and is not tried again and again.
    rmSync(machine.at(dropIn));
    appendFileSync(machine.at(config), 'misspelt: 1\n');
    await machine.asRoot('systemctl daemon-reload; ! systemctl restart loopd');
    await eventually(() => machine.asRoot('journalctl -t loopd -p err')).toContain('misspelt');
    expect(await machine.asRoot('systemctl show --value -p SubState loopd')).toBe('failed');
  });
});

test("a user's service, with a Node from nvm and without the addon", SLOW, async () => {
  const prefix = `${HOME}/.nvm/versions/node/${process.version}`;
  const config = `${HOME}/.config/loopd/loopd.yaml`;
  const machine = await machineWithNode(prefix);
  const profile = `export PATH=${prefix}/bin:$PATH LOOPD_NO_NATIVE=1\n`;
  appendFileSync(machine.at(`${HOME}/.profile`), profile);
  const shell = (script) => machine.as(USER, script);
  const adapt = (script) =>
    script.replaceAll('sudo ', '').replace(/\b(systemctl|journalctl) /g, '$1 --user ');
  await explained(machine, async () => {
    expect(await machine.asRoot('command -v node || true')).toBe('');
    await shell(adapt(blocksUnder('Installing')[0]));
    // With no polkit, this is one of the systems that ask for sudo.
    const steps = blocksUnder("A user's service")[0];
    const status = await shell(steps.replace('loginctl enable-linger', `sudo $& ${USER}`));
    expect(status).toContain('count-words');
    changeConfig(machine, config, (settings) => {
      settings.jobs = { node: { run: `test "$(command -v node)" = ${prefix}/bin/node` } };
    });
    await shell('systemctl --user reload loopd; loopd post node --wait');
    await upgradeUnderLoad(machine, { shell, adapt, config, prefix });
    await checkJournal(machine, { shell, adapt, config });

    // It starts at boot with nobody logged in, once the network is up.
    writeFiles(machine.at('/etc/systemd/system'), { 'slow-network.service': SLOW_NETWORK });
    await machine.asRoot('systemctl enable slow-network');
    await machine.reboot(/^starting/);
    const state = () =>
      machine.asRoot(`systemctl --user --machine ${USER}@ show --value -p SubState loopd`);
    await eventually(() => machine.asRoot('systemctl status')).toMatch(/\d+ sleep 1$/m);
    expect(await state()).toBe('start-pre');
    await machine.asRoot('touch /run/online');
    await eventually(state).toBe('running');
  });
});

test(
  'paths that mean something to systemd stay text, and their mounts come first',
  SLOW,
  async () => {
    const odd = `/srv/a b%h$HOME\${USER}"'`;
    const machine = await machineWithNode('/usr/local');
    await explained(machine, async () => {
      await machine.as(USER, blocksUnder('Installing')[0]);
      const inbox = `/srv/disk %n "'\\x/inbox`;
      const jobs = { job: { watch: inbox, run: ['node', '-p', 'process.execPath'] } };
      writeFiles(machine.at(odd), { 'loopd.json': JSON.stringify({ stateDir: 'state', jobs }) });
      await output(['mv', machine.at('/usr/local/bin'), machine.at(odd)]);
      // lmdb cannot load from a path that has a %.
      await output(['mv', machine.at('/usr/local/lib'), machine.at(odd.replace('%', ''))]);
      // Nothing but the service asks for this mount.
      const fstab = `tmpfs ${join(inbox, '..').replace(/[ \\]/g, (c) => (c === ' ' ? '\\040' : '\\134'))} tmpfs noauto`;
      writeFiles(machine.root, { 'etc/fstab': `${fstab}\n`, odd });
      const loopd = 'cd "$(cat /odd)"; bin/node "$(tr -d % < /odd)/node_modules/loopd/dist/cli.js"';
      await machine.asRoot(`
      ${loopd} service > /etc/systemd/system/loopd.service
      systemctl daemon-reload
      systemctl start loopd
      systemctl reload loopd`);
      expect(await machine.asRoot(`${loopd} post job --follow`)).toContain(`${odd}/bin/node`);
      expect(await machine.asRoot('cat /proc/1/mounts')).toContain('/srv/disk');
    });
  },
);
