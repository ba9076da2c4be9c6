// Reruns tests when a file changes, after a build if it is in src/. Vitest's own watch mode follows
// imports, and those of the tests lead to the built package, or nowhere if they spawn the command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join, posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { watch } from 'chokidar';
import { parseCLI } from 'vitest/node';
import { quickSuites } from './suites.js';

process.chdir(join(import.meta.dirname, '..'));
const args = process.argv.slice(2);
const hasNames = parseCLI(['vitest', 'run', ...args], { allowUnknownOptions: true }).filter.length;
/** An editor or git changes several files at once. */
const SETTLE_MS = 200;

async function succeeds(...command) {
  const [code] = await once(spawn(process.execPath, command, { stdio: 'inherit' }), 'exit');
  return code === 0;
}

const test = (files) => succeeds('node_modules/vitest/vitest.mjs', 'run', ...files, ...args);

/** The quick suites of the nearest folder of test/ that mirrors a path of src/. */
function suitesNear(path) {
  const folder = posix.dirname(path.replace(/^src/, 'test'));
  const suites = quickSuites().filter((file) => file.startsWith(`${folder}/`));
  return suites.length > 0 ? suites : suitesNear(folder);
}

function suitesFor(path) {
  if (path.startsWith('src/')) return suitesNear(path);
  return path.endsWith('.test.js') ? [path] : [];
}

const changed = new Set();
const watcher = watch(['src', 'test'], { ignoreInitial: true });
watcher.on('all', (event, path) => {
  // Editors keep files of their own beside the one that is open.
  if (/\.(tsx?|c?js|[ch]|css|html|svg)$/.test(path) && (event !== 'unlink' || /^src/.test(path)))
    changed.add(path);
});
await once(watcher, 'ready');
if (hasNames) await test([]);

let isBuilt = true;
let suites = [];
for (;;) {
  console.log('\nWaiting for a change in src/ or test/. Ctrl-C stops.');
  do await sleep(SETTLE_MS);
  while (changed.size === 0);
  await sleep(SETTLE_MS);
  const paths = [...changed];
  changed.clear();
  console.log(`Changed: ${paths.join(', ')}`);
  // A change to a fixture or a helper repeats the last run.
  const relevant = hasNames ? [] : paths.flatMap(suitesFor);
  if (relevant.length > 0) suites = [...new Set(relevant)];
  if (!isBuilt || paths.some((path) => path.startsWith('src/')))
    isBuilt = await succeeds('scripts/build.js');
  if (isBuilt && (hasNames || suites.length > 0)) await test(suites);
}
