// The addons that a release ships: how they are cross-compiled, and what they must turn out to be.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { addonName, compileAddon } from '../addon/compile.js';

/** What Node 20's own binaries need, so the addon loads wherever they run. */
const OLDEST_GLIBC = '2.28';

const PROCESSORS = [
  { arch: 'x64', cpu: 'x86_64', machine: 'X86-64' },
  { arch: 'arm64', cpu: 'aarch64', machine: 'AArch64' },
];

/** `triple` is Zig's name for the target, and `machine` is readelf's for the processor. */
export const TARGETS = PROCESSORS.flatMap(({ arch, cpu, machine }) => [
  { arch, machine, libc: 'glibc', soname: 'libc.so.6', triple: `${cpu}-linux-gnu.${OLDEST_GLIBC}` },
  { arch, machine, libc: 'musl', soname: 'libc.so', triple: `${cpu}-linux-musl` },
]);

export function compileAllAddons(zig, folder) {
  for (const target of TARGETS) {
    const compiler = [zig, 'cc', '-target', target.triple];
    compileAddon({ compiler, output: join(folder, addonName(target)), strict: true });
  }
}

/** Returns what is wrong with the addons in a folder. */
export function findAddonFaults(folder) {
  return TARGETS.flatMap((target) => {
    const name = addonName(target);
    return faultsOf(join(folder, name), target).map((fault) => `${name} ${fault}`);
  });
}

function faultsOf(file, { arch, machine, libc, soname }) {
  if (!existsSync(file)) return ['is missing'];
  const elf = execFileSync(
    'readelf',
    ['--wide', '--file-header', '--dynamic', '--dyn-syms', file],
    {
      encoding: 'utf8',
      env: { ...process.env, LC_ALL: 'C' },
    },
  );
  const tooNew = Array.from(elf.matchAll(/(\w+)@GLIBC_([\d.]+)/g)).filter(
    ([, , version]) => version.localeCompare(OLDEST_GLIBC, 'en', { numeric: true }) > 0,
  );
  return [
    !new RegExp(`Machine:.*${machine}`).test(elf) && `is not for ${arch}`,
    !elf.includes(`Shared library: [${soname}]`) && `is not for ${libc}`,
    !/ \d+ napi_register_module_v1$/m.test(elf) && 'is not an addon for Node',
    ...tooNew.map(([, symbol, version]) => `needs glibc ${version}, for ${symbol}`),
  ].filter(Boolean);
}
