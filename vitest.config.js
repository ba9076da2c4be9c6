import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    exclude: process.env.npm_lifecycle_event === 'test:install' ? [] : ['test/install/**'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
    execArgv: ['--expose-gc'],
    // Tests import the built package, loaded by Node itself, as users and worker threads do.
    server: { deps: { external: [/\/dist\//, /\/fixtures\//] } },
  },
});
