// Runs the tests, and reports what they ran of src/. Every process and thread that they start writes
// a record of its own as it ends. c8 reads those too, but takes most lines of a bundle as covered.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CoverageReport } from 'monocart-coverage-reports';

process.chdir(join(import.meta.dirname, '..'));
const built = ['build/', 'dist/'].map((folder) => pathToFileURL(folder).href);

/** A file of dist/ that only passes on exports is mapped to nothing. */
function isMapped({ url }) {
  const map = built.some((folder) => url.startsWith(folder)) && new URL(`${url}.map`);
  return map && existsSync(map) && JSON.parse(readFileSync(map)).mappings !== '';
}

/** The web page runs in a browser, and a file of types does not run at all. */
function runsInNode(path) {
  const [, name] = relative('.', path).match(/^src\/(?!ui\/page\/)(.*)(?<!\.d)\.ts$/) ?? [];
  return name !== undefined && !/^export \{\};\n(\/\/.*)?$/.test(readFileSync(`build/${name}.js`));
}

const records = mkdtempSync(join(tmpdir(), 'loopd-coverage-'));
process.on('exit', () => rmSync(records, { recursive: true, force: true }));
// The records are large, and a signal's own way of ending would leave them.
process.once('SIGINT', () => process.exit(130));

const { status } = spawnSync(
  process.execPath,
  ['node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2)],
  { stdio: 'inherit', env: { ...process.env, NODE_V8_COVERAGE: records } },
);
process.exitCode = status ?? 1;

const report = new CoverageReport({
  name: 'loopd',
  outputDir: 'coverage',
  reports: [['console-summary', { metrics: ['lines', 'branches', 'functions'] }], 'v8', 'lcovonly'],
  entryFilter: isMapped,
  sourceFilter: runsInNode,
  all: { dir: 'src', filter: runsInNode },
});
await report.addFromDir(records);
await report.generate();
console.log('Each file is in coverage/index.html');
