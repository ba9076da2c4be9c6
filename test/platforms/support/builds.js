import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../support/processes.js';
import { output } from './debian.js';

/** Copies what a clone would hold, along with the changes that have not been committed. */
export async function copyCheckout(folder) {
  const list = ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  const deleted = (await output(['git', 'ls-files', '-z', '--deleted'], { cwd: root })).split('\0');
  for (const file of (await output(list, { cwd: root })).split('\0'))
    if (file && !deleted.includes(file)) cpSync(join(root, file), join(folder, file));
}

/**
 * Packs the checkout twice, as two versions. The version is compiled in, so files of the first
 * build are missing from the second. It also installs one, to fill a cache for an npm with no network.
 */
export async function packTwoBuilds(folder) {
  const clone = join(folder, 'clone');
  await copyCheckout(clone);
  symlinkSync(join(root, 'node_modules'), join(clone, 'node_modules'));
  const manifest = JSON.parse(readFileSync(join(clone, 'package.json'), 'utf8'));
  const builds = [];
  const later = manifest.version.replace(/\d+$/, (patch) => Number(patch) + 1);
  for (const version of [manifest.version, later]) {
    writeFileSync(join(clone, 'package.json'), JSON.stringify({ ...manifest, version }));
    await output(['npm', 'pack', '--pack-destination', folder], { cwd: clone });
    builds.push({ version, file: join(folder, `loopd-${version}.tgz`) });
  }
  const npmCache = join(folder, 'npm-cache');
  const elsewhere = ['--prefix', join(folder, 'prefix'), '--cache', npmCache];
  await output(['npm', 'install', '--global', ...elsewhere, builds[0].file], { cwd: folder });
  return { first: builds[0], second: builds[1], npmCache };
}
