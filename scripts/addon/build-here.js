// Builds the addon for the Node that runs this, and puts it where src/linux/addon-files.ts looks.
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { addonName, compileAddon, hashSources } from './compile.js';

const root = join(import.meta.dirname, '../..');

/** Returns the files that it wrote. If it throws, the addon that was there is untouched. */
export function buildAddonHere() {
  if (process.platform !== 'linux') throw new Error('it exists only for Linux');
  const libc = process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';
  const name = addonName({ arch: process.arch, libc });
  const files = [join(root, 'dist', name)];
  // An upgrade replaces the package's folder, but npm passes over a hidden one beside it.
  if (basename(dirname(root)) === 'node_modules')
    files.push(join(root, '../.loopd-addon', hashSources(), name));

  const scratch = mkdtempSync(join(root, '.addon-'));
  try {
    const output = join(scratch, name);
    const compiler = (process.env.CC?.trim() || 'cc').split(/\s+/);
    compileAddon({ compiler, output, strict: process.env.LOOPD_STRICT_BUILD === '1' });
    checkLoads(output);
    for (const file of files) replaceFile(file, output);
  } finally {
    rmSync(scratch, { recursive: true });
  }
  return files;
}

/** In a process of its own, which a bad build can crash. */
function checkLoads(file) {
  const load = 'try { require(process.argv[1]) } catch (e) { console.log(e.message); throw e }';
  const { status, signal, stdout } = spawnSync(process.execPath, ['-e', load, file]);
  if (status !== 0)
    throw new Error(`what was compiled does not load (${signal ?? `${stdout}`.split('\n')[0]})`);
}

/** By a rename, since writing over a library crashes a process that has it loaded. */
function replaceFile(file, source) {
  mkdirSync(dirname(file), { recursive: true });
  copyFileSync(source, `${file}.new`);
  renameSync(`${file}.new`, file);
}
