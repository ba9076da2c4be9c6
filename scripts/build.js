// Compiles src/ into build/, a module for each file, and joins those into the few files of dist/.
// Node takes a millisecond or more to load each file, and every worker and command pays that.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { buildAddonHere } from './addon/build-here.js';
import { hashSources } from './addon/compile.js';
import { buildCommonJs } from './build-commonjs.js';
import { adaptDeclarations } from './build-declarations.js';
import { buildIdOf } from './build-id.js';
import { buildPage } from './build-page.js';
import { compileAllAddons } from './release/addons.js';

process.chdir(join(import.meta.dirname, '..'));
const require = createRequire(import.meta.url);
const typescript = dirname(require.resolve('typescript/package.json'));
// For the coverage report. `npm pack` builds afresh, so they are never published.
const sourceMaps = process.argv.includes('--source-maps');

for (const folder of ['build', 'dist']) rmSync(folder, { recursive: true, force: true });
try {
  const flags = sourceMaps ? ['--sourceMap'] : [];
  execFileSync(process.execPath, [join(typescript, 'bin/tsc'), ...flags], { stdio: 'inherit' });
} catch {
  process.exit(1); // The compiler has printed why.
}

const modules = ['fd', 'net', 'posix', 'fs', 'daemon', 'durable', 'testing'];
/** The path of each entry point under build/ and dist/types/, by its name in dist/. */
const entries = {
  index: 'index.js',
  ...Object.fromEntries(modules.map((name) => [name, `${name}/index.js`])),
};

const { version } = require('../package.json');
const buildId = buildIdOf(version, 'build');
const define = {
  LOOPD_VERSION: JSON.stringify(version),
  LOOPD_BUILD: JSON.stringify(buildId),
  LOOPD_ADDON_SOURCES: JSON.stringify(hashSources()),
};

// All of dist/ is one folder, so code finds these by name beside its own import.meta.url.
await build({
  entryPoints: {
    ...Object.fromEntries(Object.entries(entries).map(([name, path]) => [name, `build/${path}`])),
    cli: 'build/cli/main.js',
    'loopd-worker': 'build/looper/worker-entry.js',
    'config-reader': 'build/daemon/config/config-reader.js',
    'inspect-store': 'build/engine/store/inspect-store.js',
  },
  outdir: 'dist',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  define,
  sourcemap: sourceMaps,
  // Each process copies the maps into its record of coverage, so they are kept small.
  sourcesContent: false,
  logLevel: 'warning',
});
// By this a running process knows that its files have been replaced.
writeFileSync('dist/build-id', `${version} ${buildId}\n`);
await buildPage();
await buildCommonJs(entries, define);
adaptDeclarations(entries);
chmodSync('dist/cli.js', 0o755);

if (process.env.LOOPD_RELEASE_ZIG) {
  compileAllAddons(process.env.LOOPD_RELEASE_ZIG, join(process.cwd(), 'dist'));
} else if (process.platform === 'linux') {
  try {
    buildAddonHere();
  } catch (error) {
    // loopd works without it, and an install from a git URL runs this where there may be no compiler.
    console.error(`The Linux addon was not built: ${error.message}.`);
    if (process.env.LOOPD_STRICT_BUILD === '1') process.exit(1);
    console.error('The portable code will serve.');
  }
}
