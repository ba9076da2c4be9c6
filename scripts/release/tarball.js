import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findZig } from './zig.js';

const root = join(import.meta.dirname, '../..');

function npm(cwd, args, env) {
  execFileSync('npm', [...args, '--loglevel=error'], {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
}

/** Builds afresh with every addon, packs that into a folder, and returns the tarball's path. */
export function packRelease(folder) {
  npm(root, ['pack', '--ignore-scripts=false', '--pack-destination', folder], {
    LOOPD_RELEASE_ZIG: findZig(),
  });
  const { name, version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  return join(folder, `${name}-${version}.tgz`);
}

/** Installs into an empty folder with scripts off, so that nothing is compiled. Returns the package. */
export function installTarball(tarball, folder, flags = []) {
  writeFileSync(join(folder, 'package.json'), '{}');
  npm(folder, ['install', '--ignore-scripts', '--prefer-offline', '--no-audit', ...flags, tarball]);
  return join(folder, 'node_modules/loopd');
}
