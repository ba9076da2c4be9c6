// Root file systems of Debian, and the Node that goes into them.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

export const MINUTES = 60_000;
/** What is slow to fetch is kept here between runs. It is safe to delete. */
export const CACHE = join(
  process.env.XDG_CACHE_HOME || join(homedir(), '.cache'),
  'loopd-platforms',
);

const SUITE = 'bookworm';
const PACKAGES =
  'systemd,systemd-sysv,dbus,dbus-user-session,libpam-systemd,sudo,ca-certificates,libatomic1';

/** Resolves with what a program printed. If it fails, the error has all of its output. */
export async function output([program, ...args], options) {
  // What `npm run` sets would steer the npm of a test, and of an image.
  const inherited = Object.entries(process.env).filter(([name]) => !/^npm_/.test(name));
  const env = { ...Object.fromEntries(inherited), PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const running = promisify(execFile)(program, args, { env, maxBuffer: 2 ** 28, ...options });
  running.child.stdin.end();
  try {
    return (await running).stdout.trimEnd();
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** @param programs The Debian package of each, by its name. */
export async function requireRootAnd(programs) {
  if (process.getuid() !== 0) throw new Error('These tests need root');
  for (const [program, from] of Object.entries(programs))
    await output(['sh', '-c', 'command -v "$0"', program]).catch(() => {
      throw new Error(`These tests need ${program}, from Debian's package ${from}`);
    });
}

/** A command whose mounts nobody else sees, and which go when it ends. */
export const withOwnMounts = (...command) => ['unshare', '--mount', '--', ...command];

/** One that also has its own processes, which all end when it is killed. */
export const withOwnProcesses = (...command) => [
  'unshare',
  '--pid',
  '--kill-child',
  '--mount-proc',
  '--',
  ...command,
];

async function mirror() {
  const listed = ['apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian'];
  const found = process.env.DEBIAN_MIRROR || (await output(listed).catch(() => '')).split('\n')[0];
  if (!found) throw new Error('apt knows no mirror of Debian. Update it, or set DEBIAN_MIRROR');
  return found;
}

/** A folder that `fill` makes once for each recipe. One that was cut off is never taken for whole. */
async function cached(recipe, fill) {
  const hash = createHash('sha256').update(recipe).digest('hex').slice(0, 12);
  const folder = join(CACHE, `${SUITE}-${hash}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const unfinished = mkdtempSync(`${folder}-unfinished-`);
  try {
    await fill(join(unfinished, 'root'));
    // Another test file may have got there first.
    if (!existsSync(folder)) renameSync(join(unfinished, 'root'), folder);
  } finally {
    rmSync(unfinished, { recursive: true, force: true });
  }
  return folder;
}

/** A small Debian that can boot. It is shared, so copy it before changing it. */
export function debian() {
  return cached(PACKAGES, async (folder) => {
    const flags = ['--variant=minbase', `--include=${PACKAGES}`];
    await output(withOwnMounts('debootstrap', ...flags, SUITE, folder, await mirror()));
  });
}

export function debianWithCompiler() {
  const install = 'apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev';
  return cached(PACKAGES + install, async (folder) => {
    await output(['cp', '--archive', await debian(), folder]);
    await output(['cp', '/etc/resolv.conf', '/etc/hosts', join(folder, 'etc')]);
    await output(['chroot', folder, 'sh', '-c', install]);
  });
}

/** Copies this Node, with npm and the headers, in the layout of Node's own archives. */
export async function installNode(prefix) {
  const npm = realpathSync(await output(['sh', '-c', 'command -v npm']));
  const headers = join(process.execPath, '../../include/node');
  cpSync(process.execPath, join(prefix, 'bin/node'));
  cpSync(join(npm, '../..'), join(prefix, 'lib/node_modules/npm'), { recursive: true });
  cpSync(headers, join(prefix, 'include/node'), { recursive: true });
  symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(prefix, 'bin/npm'));
  mkdirSync(join(prefix, 'etc'), { recursive: true });
}

export const npmRegistry = () => output(['npm', 'config', 'get', 'registry']);
