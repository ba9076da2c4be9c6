import { expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';

const job = (keys) => `jobs: { a: { run: x, ${keys} } }`;

test.each([
  [job('timeoutSeconds: 5'), 'timeout'],
  [job('watch: { path: x, excludePatterns: y }'), 'exclude'],
  [job('socket: { port: 7000, maxLineLength: 5 }'), 'maxLine'],
  ['defaults: { retryPolicy: 5 }\njobs: {}', 'retry'],
  ['stateDirectoryPath: x\njobs: {}', 'stateDir'],
])('%s is offered three keys, and first %s', (config, nearest) => {
  expect(judge(config).said).toMatch(
    new RegExp(`Unknown key. The nearest keys here are: ${nearest}, \\w+, \\w+$`),
  );
});

test('a key that is like none still gets only a few', () => {
  expect(judge(job(`${'z'.repeat(80)}: 1`)).said).toMatch(/are: \w+, \w+, \w+$/);
});

test('a short section lists all its keys', () => {
  expect(judge(job('retry: { zzz: 1 }')).said).toMatch(/are: attempts, backoff, maxBackoff$/);
});

test.each([
  [job('schedule: "@daily"'), 'Did you mean "cron"?'],
  [job('working_dir: x'), 'Did you mean "cwd"?'],
  ['defaults: { environment: {} }\njobs: {}', 'Did you mean "env"?'],
  ['defaults: { command: x }\njobs: {}', 'cannot be a default'],
])("%s has another tool's name for a key", (config, words) => {
  expect(judge(config).said).toContain(words);
});
