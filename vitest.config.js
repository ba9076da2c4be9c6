import { defineConfig } from 'vitest/config';
import { parseCLI } from 'vitest/node';
import { allSuites, LONG, needsRegistry, quickSuites } from './scripts/suites.js';

const { filter: named } = parseCLI(['vitest', ...process.argv.slice(2)], {
  allowUnknownOptions: true,
});
const installs = named.some(needsRegistry);
// Node parses extra certificates at every start, and only npm has a use for them.
if (!installs) delete process.env.NODE_EXTRA_CA_CERTS;

/** The files to run. Vitest narrows them to those that the command line names, if it names any. */
function suites() {
  if (installs) return allSuites();
  const local = allSuites().filter((file) => !needsRegistry(file));
  if (named.length > 0) return local;
  if (process.env.npm_lifecycle_event !== 'test:all') return quickSuites();
  return process.env.LOOPD_SKIP_QUICK ? LONG : local;
}

export default defineConfig({
  test: {
    include: suites(),
    // Much of a test's time is spent waiting for other processes.
    maxWorkers: 3,
    maxConcurrency: 3,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
    execArgv: ['--expose-gc'],
    setupFiles: process.env.NODE_V8_COVERAGE ? ['scripts/save-coverage.js'] : [],
    // Tests import the built package, loaded by Node itself, as users and worker threads do.
    server: { deps: { external: [/\/(build|dist)\//, /\/fixtures\//] } },
  },
});
