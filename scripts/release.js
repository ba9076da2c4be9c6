// Builds the tarball of a release, and leaves it in the repository's folder only if it is sound.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { findAddonFaults } from './release/addons.js';
import { installTarball, packRelease } from './release/tarball.js';

process.chdir(join(import.meta.dirname, '..'));
const scratch = mkdtempSync(join(tmpdir(), 'loopd-release-'));
try {
  console.log('Building and packing');
  const tarball = packRelease(scratch);

  console.log('Installing it in a fresh folder');
  const installed = installTarball(tarball, scratch);
  const faults = findAddonFaults(join(installed, 'dist'));
  if (faults.length > 0) throw new Error(faults.join('\n'));

  console.log('Running the main job');
  execFileSync(process.execPath, ['scripts/release/main-job.js', installed], { stdio: 'inherit' });

  const name = basename(tarball);
  copyFileSync(tarball, name);
  console.log(`Wrote ${name}, whose SHA-256 is`);
  console.log(createHash('sha256').update(readFileSync(name)).digest('hex'));
} catch (error) {
  console.error(`No release was made.\n${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
