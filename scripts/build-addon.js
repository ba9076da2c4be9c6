// Compiles the Linux addon. loopd works without it, so a failure is fatal only under
// LOOPD_STRICT_BUILD=1, which also makes every warning an error.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const SOURCES = join(root, 'src/linux/native');
const strict = process.env.LOOPD_STRICT_BUILD === '1';

/** Returns what went wrong, if anything did. */
function compile() {
  const headers = [
    join(realpathSync(process.execPath), '../..'),
    process.env.npm_config_nodedir,
    '/usr',
  ]
    .filter(Boolean)
    .map((prefix) => join(prefix, 'include/node'))
    .find((folder) => existsSync(join(folder, 'node_api.h')));
  if (!headers) return "Node's headers were not found";
  mkdirSync(join(root, 'dist'), { recursive: true });
  const warnings = ['-Wall', '-Wextra', ...(strict ? ['-Werror'] : [])];
  const output = join(root, `dist/addon-${process.arch}.node`);
  const flags = ['-std=c11', '-O2', '-s', '-shared', '-fPIC', '-fvisibility=hidden', ...warnings];
  const sources = readdirSync(SOURCES).filter((name) => name.endsWith('.c'));
  // A Node that links a shared libuv, as conda-forge's does, has uv.h one folder up.
  const includes = ['-isystem', headers, '-idirafter', join(headers, '..')];
  const args = [...flags, ...includes, ...sources, '-o', output];
  const compiler = process.env.CC || 'cc';
  const { error, status } = spawnSync(compiler, args, { cwd: SOURCES, stdio: 'inherit' });
  if (error) return `${compiler} could not be run`;
  return status === 0 ? undefined : `${compiler} failed`;
}

const problem = process.platform === 'linux' && compile();
if (problem)
  console.error(`The Linux addon was not built: ${problem}. The portable paths will serve.`);
if (problem && strict) process.exit(1);
