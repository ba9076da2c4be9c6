import { defineConfig } from 'vitest/config';
import { parseCLI } from 'vitest/node';
import { allSuites, LONG, needsRegistry, platformSuites, quickSuites } from './scripts/suites.js';

const { filter: named } = parseCLI(['vitest', ...process.argv.slice(2)], {
  allowUnknownOptions: true,
});
const platforms = process.env.npm_lifecycle_event === 'test:platforms';
const installs = platforms || named.some(needsRegistry);
// Node parses extra certificates at every start, and only npm has a use for them.
if (!installs) delete process.env.NODE_EXTRA_CA_CERTS;

/** The files to run. Vitest narrows them to those that the command line names, if it names any. */
function suites() {
  if (platforms) return platformSuites();
  if (installs) return allSuites();
  const local = allSuites().filter((file) => !needsRegistry(file));
  if (named.length > 0) return local;
  if (process.env.npm_lifecycle_event !== 'test:all') return quickSuites();
  return process.env.LOOPD_SKIP_QUICK ? LONG : local;
}

// A first run downloads whole systems.
const timeout = platforms ? 30 * 60_000 : 60_000;

export default defineConfig({
  test: {
    include: suites(),
    // Much of a test's time is spent waiting for other processes.
    maxWorkers: 3,
    maxConcurrency: 3,
    // Packing rebuilds dist/, which would vanish under another file's tests.
    fileParallelism: !platforms,
    testTimeout: timeout,
    hookTimeout: timeout,
    expect: {
      requireAssertions: true,
      poll: platforms ? { timeout: 180_000, interval: 100 } : { timeout: 30_000, interval: 10 },
    },
    execArgv: ['--expose-gc'],
    setupFiles: process.env.NODE_V8_COVERAGE ? ['scripts/save-coverage.js'] : [],
    // Tests import the built package, loaded by Node itself, as users and worker threads do.
    server: { deps: { external: [/\/(build|dist)\//, /\/fixtures\//] } },
  },
});
