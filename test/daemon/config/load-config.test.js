import { readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { formatDuration, parseDuration } from '../../../build/base/text/units.js';
import { loadConfig } from '../../../build/daemon/config/load-config.js';
import { jsonSchema } from '../../../build/daemon/config/schema.js';
import { root } from '../../support/processes.js';
import { SAVED_FORMS } from '../../support/saved-forms.js';
import { tempFolder } from '../../support/scoped.js';

function load(content, folder = tempFolder()) {
  writeFileSync(join(folder, 'loopd.yaml'), content);
  return loadConfig(join(folder, 'loopd.yaml'));
}

function problems(content) {
  try {
    load(content);
  } catch (error) {
    return error.message.replace(/^\S*loopd.yaml:? ?/gm, '');
  }
  return 'no problem';
}

const job = (keys) => `jobs:\n  a:\n    run: ls\n    ${keys}\n`;

const CLEAN = `jobs:
  café-日本:
    watch: { path: ./вход, include: ["*.csv"], catchUp: true }
    timeout: 5m
    run: |
      echo naïve
      echo two
`;

test.each(Object.entries(SAVED_FORMS))(
  'a config saved with %s is the same config',
  (_form, save) => {
    const folder = tempFolder();
    const clean = load(CLEAN, folder);
    expect(clean.jobs).toMatchObject([
      { name: 'café-日本', timeout: 300_000, action: { run: 'echo naïve\necho two\n' } },
    ]);
    expect(load(save(CLEAN), folder)).toEqual(clean);
  },
);

test('other spellings give the same config', () => {
  const folder = tempFolder();
  const spelled = CLEAN.replace('5m', '5 Minutes')
    .replace('true', 'Yes')
    .replace('café', 'café'.normalize('NFD'));
  expect(load(spelled, folder)).toEqual(load(CLEAN, folder));
  expect(load('{\n\t"jobs": {\n\t\t"a": { "run": "ls" }\n\t}\n}', folder)).toEqual(
    load(job(''), folder),
  );
});

test.each([
  ['500ms', 500],
  ['30S', 30_000],
  ['1h30m', 5_400_000],
  ['2 days', 172_800_000],
  ['1 hour, 30 mins', 5_400_000],
  ['1.5\u00a0h', 5_400_000],
  ['0', 0],
])('%s is %i ms', (text, ms) => {
  expect([parseDuration(text), parseDuration(formatDuration(ms))]).toEqual([ms, ms]);
});

test('paths are relative to the file, and variables are expanded everywhere but in run', () => {
  vi.stubEnv('SPOOL', 'spool');
  vi.stubEnv('WORKERS', '4');
  onTestFinished(() => vi.unstubAllEnvs());
  const folder = tempFolder();
  const { stateDir, jobs } = load(
    `stateDir: ~/state
x-shared: &shared { timeout: 1s }
jobs:
  run:
    <<: *shared
    watch: ["./\${SPOOL}/in", 2026]
    concurrency: \${WORKERS}
    socket: ["7000", "[::1]:7001", run.sock]
    at: 2030-07-01 12:00
    timezone: Europe/Berlin
    env: { A: "\${NOT_SET:-fallback} $\${SPOOL}", B: 1.10 }
    run: [echo, "\${SPOOL}", 007, true]`,
    folder,
  );
  expect(stateDir).toBe(join(homedir(), 'state'));
  expect(jobs[0]).toMatchObject({
    concurrency: 4,
    timeout: 1000,
    action: {
      cwd: folder,
      run: ['echo', '${SPOOL}', '007', 'true'],
      env: { A: 'fallback ${SPOOL}', B: '1.10' },
    },
    triggers: [
      { path: join(folder, 'spool/in') },
      { path: join(folder, '2026') },
      { date: Date.UTC(2030, 6, 1, 10) },
      { address: { host: '127.0.0.1', port: 7000 } },
      { address: { host: '::1', port: 7001 } },
      { address: { path: join(folder, 'run.sock') } },
    ],
  });
});

const ALIAS_BOMB = `x-0: &a0 [x, x, x, x, x, x, x, x, x]\n${[1, 2, 3, 4, 5, 6, 7, 8].map((n) => `x-${n}: &a${n} [${Array(9).fill(`*a${n - 1}`)}]\n`).join('')}jobs: {}`;

test.each(
  [
    [job('timeout: 30'), /^4:5: jobs.a.timeout: 30 has no unit. Write 30s for seconds/],
    [job('timeout: 1,5s'), /is not a duration/],
    ['version:\u00a01\njobs: {}', /^1:8: A no-break space/],
    [job('concurrency: "4"\n    at: 2030/12/31'), /no problem/],
    [job('every: 0s'), /at least 1ms/],
    ['jobs:\n\ta:\n\t\trun: x', /^2:1: A tab is used for indentation.* Use spaces/],
    [`${job('')}  a:\n    run: y`, /^5:3: "a" is already defined on line 2. Rename or remove one$/],
    [
      job('cron: "@daily"\n    timezone: Europe/Berln'),
      /^5:5: jobs.a.timezone: Unknown time zone.* Did you mean "Europe\/Berlin"/,
    ],
    [job('on_busy: skip'), /^4:5: jobs.a.on_busy: Unknown key. Did you mean "onBusy"\?$/],
    [job('cron: */5 * * * *'), /^4:\d+: .*"quotes"$/],
    [job('cron: "61 * * * *"'), /jobs.a.cron: Invalid value for minute: 61/],
    [job('cron: "0 0 30 2 *"'), /No date ever matches/],
    [job('at: 01/02/2030'), /could be 1 February 2030 or 2 January 2030/],
    [job('at: 2030-02-30'), /not a date/],
    [job('watch: "*.csv"'), /not a glob.*include/],
    [job('watch: { path: x, events: [writen] }'), /events\[0\]: .*Did you mean "written"/],
    [job('cwd: ${LOOPD_NOT_SET}'), /jobs.a.cwd: \$\{LOOPD_NOT_SET\} is not set/],
    [job('signal: TERM'), /SIGTERM stops the daemon/],
    [job('times: 3'), /no effect without every/],
    [job('user: no-such-user'), /no user "no-such-user"/],
    [job('onFailure: b\n  b: { run: x, onFailure: a }'), /go round for ever: a, b, a/],
    [job('socket: 7000\n  b: { run: x, socket: 7000 }'), /"a" listens there already/],
    ['jobs: { a: { run: "cat {path}" } }', /Write "\$LOOPD_PATH"/],
    ['jobs: { a: { run: [bash, -ec, "cat {name}"] } }', /Write "\$LOOPD_NAME"/],
    ['jobs: { a: { run: [cat, {path}] } }', /put it in quotes: "\{path\}"/],
    ['jobs: { a: { run: [cat, "-f={paths}"] } }', /an argument by itself/],
    ['version: 2\njobs: {}', /reads version 1/],
    ['', /jobs: This is required/],
    [
      Buffer.from('jobs:\n  caf\xe9: {}', 'latin1'),
      /^2: This line is not UTF-8.*Save the file as UTF-8/,
    ],
    [ALIAS_BOMB, /Aliases expand to more than 2000 copies/],
    [`# ${'x'.repeat(2 ** 20)}`, /limit of 1 MiB/],
    [`jobs: ${'['.repeat(100_000)}`, /^1:/],
  ].map(([content, message]) => [message, content]),
)('%s', (message, content) => {
  expect(problems(content)).toMatch(message);
});

test('all problems are listed at once, in order', () => {
  const content =
    'maxRuning: 1\njobs:\n  a:\n    timeout: 3\n    run: cat {path}\n  b:\n    onFailure: c\n';
  expect(problems(content).match(/^\d+:\d+: [\w.]+/gm)).toEqual([
    '1:1: maxRuning',
    '4:5: jobs.a.timeout',
    '5:5: jobs.a.run',
    '6:3: jobs.b',
    '7:5: jobs.b.onFailure',
  ]);
});

test.each([
  ['debounce: 1s', /no problem/],
  ['cron: "@daily"\n    once: true', /no problem/],
  ['watch: x\n    shared: true\n    onBusy: restart', /no problem/],
  [
    'every: 1s\n    watch: x\n    key: "{event}"',
    /key: This cannot hold for both every.*watch.*Add shared: true/,
  ],
  [
    'every: 1s\n    after: 1s\n    onBusy: queue',
    /onBusy: This cannot hold for both.*Make two jobs/,
  ],
  ['watch: x\n    onBusy: restart\n    debounce: 1s', /no problem/],
  ['cron: "@daily"\n    onBusy: skip', /no problem/],
])('with Redis, %j', (keys, message) => {
  expect(problems(`queue: { redis: "redis://127.0.0.1" }\n${job(keys)}`)).toMatch(message);
});

test('a faulty Redis URL is not repeated, as it may hold a password', () => {
  expect(problems('queue: { redis: "reds://:hunter2@host" }\njobs: {}')).toMatch(
    /^1:10: queue.redis: Expected a URL like [^2]*$/,
  );
  expect(problems('queue: "redis://:hunter2@host"\njobs: {}')).not.toMatch('hunter2');
});

test('the JSON Schema is up to date (npm run schema)', () => {
  expect(JSON.parse(readFileSync(join(root, 'config/loopd.schema.json'), 'utf8'))).toEqual(
    jsonSchema(),
  );
});
