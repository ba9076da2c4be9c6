// Debian for any processor, unpacked into a folder and entered through namespaces of its own.
import { execFileSync } from 'node:child_process';
import { cachedFolder } from '../../../scripts/release/cache.js';
import { run } from '../../support/processes.js';

const SUITE = 'trixie';
const BASE = ['base-files', 'coreutils', 'dash', 'musl'];
export const QEMU = '/usr/bin/qemu-aarch64-static';

/** The first 20 bytes of an arm64 program, and which bits of them count. The kernel reads the escapes. */
const escaped = (hex) => hex.replaceAll(' ', '').replace(/../g, '\\x$&');
const MAGIC = escaped('7f454c46 02 01 01 00 0000000000000000 0200 b700');
const MASK = escaped('ffffffff ff ff ff 00 ffffffffffffffff feff ffff');

function debianMirror() {
  const query = ['indextargets', '--format', '$(REPO_URI)', 'Label: Debian'];
  const [mirror] = execFileSync('apt-get', query, { encoding: 'utf8' }).split('\n');
  if (!mirror) throw new Error('apt knows of no Debian mirror. Run "apt-get update" on Debian');
  return mirror;
}

/** The packages are only unpacked, so nothing has to be emulated here. */
export function debianRoot(architecture, packages = []) {
  return cachedFolder([SUITE, architecture, ...packages].join('-'), (folder) => {
    const flags = ['--variant=extract', '--skip=check/qemu', `--arch=${architecture}`];
    const include = `--include=${[...BASE, ...packages]}`;
    execFileSync('mmdebstrap', [...flags, include, SUITE, folder, debianMirror()], {
      stdio: 'pipe',
    });
  });
}

// From Linux 6.7, a user namespace has a binfmt_misc of its own. Before that the mount fails. So
// the machine's is never changed. Whatever is left running ends with the PID namespace.
const ENTER = `root=$1 shared=$2 rule=$3; shift 3
  mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
  printf %s "$rule" > /proc/sys/fs/binfmt_misc/register
  mount -t proc none "$root/proc"
  mount --rbind /dev "$root/dev"
  mount --bind "$shared" "$root/tmp"
  exec env -i PATH=/usr/sbin:/usr/bin chroot "$root" "$@"`;

/** Runs a command in a root, with the folder `shared` as its /tmp. */
export function runInRoot(root, shared, command) {
  const namespaces = ['--map-root-user', '--mount', '--pid', '--fork', '--kill-child'];
  const rule = `:arm64:M::${MAGIC}:${MASK}:${QEMU}:F`;
  return run('unshare', [...namespaces, 'sh', '-ec', ENTER, 'sh', root, shared, rule, ...command]);
}
