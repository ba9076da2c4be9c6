// A Debian with systemd as its first process, and with no network but its own loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { debian, MINUTES, output, withOwnProcesses } from './debian.js';
import { findDescendant } from './descendants.js';

/** Has systemd-nspawn see only the control group that it is in, and none of the host's /run. */
const ISOLATE = `
  mount -t tmpfs tmpfs /run
  umount --recursive /sys/fs/cgroup
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  exec "$@"`;

function ownControlGroup() {
  const mount = /^\S+ (\S+) cgroup2 /m.exec(readFileSync('/proc/mounts', 'utf8'))?.[1];
  if (!mount) throw new Error('These tests need version 2 of control groups to be mounted');
  return join(mount, /^0::(.*)/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))[1]);
}

function removeControlGroup(group) {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) removeControlGroup(join(group, entry.name));
  rmdirSync(group);
}

export class Machine {
  #nspawn;
  #init;
  #group;

  /** One that has not been booted, and that is deleted when the test ends. */
  static async create() {
    const machine = new Machine();
    const folder = mkdtempSync(join(tmpdir(), 'loopd-machine-'));
    machine.root = join(folder, basename(folder));
    onTestFinished(async () => {
      await machine.#end('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    }, 2 * MINUTES);
    await output(['cp', '--archive', await debian(), machine.root]);
    return machine;
  }

  /** Where the host sees a path of the machine. */
  at(path) {
    return join(this.root, path);
  }

  /** @param until The state of its systemd to wait for. */
  async boot(until = /^(running|degraded)/) {
    this.#group = join(ownControlGroup(), basename(this.root));
    mkdirSync(this.#group);
    const flags = ['--register=no', '--keep-unit', '--private-network', '--link-journal=no'];
    const nspawn = ['systemd-nspawn', ...flags, '--console=pipe', '--boot', '-D', this.root];
    const isolated = withOwnProcesses('unshare', '--cgroup', 'sh', '-ec', ISOLATE, 'sh', ...nspawn);
    const enter = ['-ec', 'echo $$ > "$0/cgroup.procs"; exec "$@"', this.#group];
    const child = spawn('sh', [...enter, ...isolated], { stdio: ['ignore', 'ignore', 'pipe'] });
    this.#nspawn = { child, ended: once(child, 'exit') };
    let complaints = '';
    child.stderr.on('data', (text) => {
      complaints += text;
    });
    const state = async () => {
      if (child.exitCode !== null) return `ended: ${complaints}`;
      this.#init = findDescendant(child.pid, 'systemd');
      return this.#init && this.asRoot('systemctl is-system-running || true');
    };
    await expect
      .poll(state, { timeout: 2 * MINUTES, interval: 200 })
      .toMatch(new RegExp(`${until.source}|^ended`));
    expect(await state()).not.toMatch(/^ended/);
  }

  async reboot(until) {
    await this.#end('SIGRTMIN+3');
    await this.boot(until);
  }

  /** Runs shell code, which stops at the first command that fails. */
  asRoot(script) {
    return this.#enter('sh', '-ec', script);
  }

  /** In a session as a login makes one, with that user's profile and their own systemd. */
  as(user, script) {
    const session = ['--quiet', '--pipe', '--wait', '--collect', '--property=PAMName=login'];
    const shell = ['bash', '--login', '-ec', `cd\n${script}`.replaceAll('$', () => '$$')];
    return this.#enter('systemd-run', ...session, '--description=login', `--uid=${user}`, ...shell);
  }

  #enter(...command) {
    const clean = ['env', '-i', 'PATH=/usr/local/bin:/usr/sbin:/usr/bin', 'LANG=C.UTF-8'];
    return output(['nsenter', '--target', `${this.#init}`, '--all', ...clean, ...command]);
  }

  /** The kernel ends all of a namespace's processes along with its first. */
  async #end(signal) {
    if (!this.#nspawn) return;
    const { child, ended } = this.#nspawn;
    if (child.exitCode === null)
      await output(['bash', '-c', 'kill -s "$0" "$1"', signal, `${this.#init ?? child.pid}`]);
    await ended;
    await expect
      .poll(() => readFileSync(join(this.#group, 'cgroup.events'), 'utf8'))
      .toContain('populated 0');
    removeControlGroup(this.#group);
    this.#nspawn = undefined;
    this.#init = undefined;
  }
}
