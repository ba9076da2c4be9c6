// Compiles the C of the Linux addon. It ships with the package, so it imports only Node's modules.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';

const SOURCES = join(import.meta.dirname, '../../src/linux/native');
const sourceNames = () =>
  readdirSync(SOURCES)
    .filter((name) => /\.[ch]$/.test(name))
    .sort();

/** The name that src/linux/addon-files.ts looks for. */
export function addonName({ arch, libc }) {
  return `addon-${arch}${libc === 'musl' ? '-musl' : ''}.node`;
}

/** Tells one version of the C from another. */
export function hashSources() {
  const hash = createHash('sha256');
  for (const name of sourceNames()) hash.update(readFileSync(join(SOURCES, name)));
  return hash.digest('hex').slice(0, 12);
}

export function headerFlags() {
  const folders = [
    join(realpathSync(process.execPath), '../..'),
    process.env.npm_config_nodedir,
    '/usr',
  ]
    .filter(Boolean)
    .map((prefix) => join(prefix, 'include/node'));
  const headers = folders.find((folder) => existsSync(join(folder, 'node_api.h')));
  if (!headers) {
    throw new Error(
      `Node's headers are not in ${[...new Set(folders)].join(' or ')}. ` +
        'Install them, or set npm_config_nodedir to the folder that has include/node',
    );
  }
  // A Node that links a shared libuv, as conda-forge's does, may have uv.h one folder up.
  const uv = existsSync(join(headers, 'uv.h')) ? [] : ['-idirafter', join(headers, '..')];
  return ['-isystem', headers, ...uv];
}

/** `compiler` is a program and its first arguments. With `strict`, a warning is an error. */
export function compileAddon({ compiler: [program, ...first], output, strict }) {
  const warnings = ['-Wall', '-Wextra', ...(strict ? ['-Werror'] : [])];
  const flags = ['-std=c11', '-O2', '-s', '-shared', '-fPIC', '-fvisibility=hidden', ...warnings];
  const sources = sourceNames().filter((name) => name.endsWith('.c'));
  const args = [...first, ...flags, ...headerFlags(), ...sources, '-o', output];
  const { error, status } = spawnSync(program, args, { cwd: SOURCES, stdio: 'inherit' });
  if (error) throw new Error(`${program} could not be run. Install a C compiler, or name it in CC`);
  if (status !== 0) throw new Error(`${program} failed`);
}
