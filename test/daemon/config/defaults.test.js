import { describe, expect, test } from 'vitest';
import { jsonSchema } from '../../../build/daemon/config/schema.js';
import { judge } from '../../support/load-config.js';
import { tempFolder } from '../../support/scoped.js';
import { note, running } from '../../support/site.js';

const run = ['true'];

function jobsOf(defaults, jobs, settings) {
  const folder = tempFolder({ 'h.js': '' });
  const judged = judge(JSON.stringify({ ...settings, defaults, jobs }), folder);
  expect(judged.said).toBe('');
  return Object.fromEntries(judged.jobs.map((job) => [job.name, job]));
}

const alertsOf = (jobs) =>
  Object.fromEntries(Object.values(jobs).map((job) => [job.name, [job.onFailure ?? []].flat()]));

test('a job with defaults is the job with them written out', () => {
  const settings = { timeout: '1h', retry: 4, throttle: '1s', env: { A: '1' }, timezone: 'UTC' };
  const job = { cron: '@daily', run, cwd: '/' };
  expect(jobsOf(settings, { a: job })).toEqual(jobsOf(undefined, { a: { ...job, ...settings } }));
});

test('a key of its own wins, except that env and secrets add up', () => {
  const { a } = jobsOf(
    { timeout: '1h', retry: { attempts: 5, backoff: '1m' }, env: { A: 1, B: 1 }, secrets: 'A' },
    { a: { run, timeout: '1s', retry: 2, env: { B: 2 }, secrets: ['B'] } },
  );
  expect(a).toMatchObject({ timeout: 1000, retry: { attempts: 2, backoff: 1000 } });
  expect(a.action).toMatchObject({ env: { A: '1', B: '2' }, secrets: ['B', 'A'] });
});

test.each([[null], [false], [[]]])('%j switches a default off', (off) => {
  const defaults = { timeout: '1h', onFailure: 'b', retry: 3, env: { A: 1 }, secrets: 'A' };
  const own = Object.fromEntries(Object.keys(defaults).map((key) => [key, off]));
  const plain = { run, cwd: '/' };
  expect(jobsOf(defaults, { a: { ...plain, ...own }, b: plain }).a).toEqual(
    jobsOf(null, { a: plain }).a,
  );
});

test('false stays a value where it is one', () => {
  const { a } = jobsOf({ inheritEnv: true }, { a: { run, inheritEnv: false } });
  expect(a.action.inheritEnv).toBe(false);
});

test('a default goes only to the jobs that it can apply to', () => {
  const { text, list, method } = jobsOf(
    { shell: '/bin/bash', cwd: '/', maxOutput: '1KB', timezone: 'UTC', catchUp: true },
    {
      text: { run: 'true', cron: '@daily' },
      list: { run },
      method: { handler: { module: 'h.js', method: 'm' } },
    },
  );
  expect(text).toMatchObject({ action: { shell: '/bin/bash' }, triggers: [{ timezone: 'UTC' }] });
  expect(list.action).toMatchObject({ shell: '/bin/sh', cwd: '/' });
  expect(method.action.maxOutput).toBe(1024);
});

test('neither an alert nor what it posts takes the default alert', () => {
  const jobs = { a: { run }, alert: { run, onFailure: 'mail' }, mail: { run } };
  expect(alertsOf(jobsOf({ onFailure: 'alert' }, jobs))).toEqual({
    a: ['alert'],
    alert: ['mail'],
    mail: [],
  });
});

test('a default is spelt as the key is in a job', () => {
  const { jobs } = judge(
    `defaults: { onFailure: 007, env: { V: 1.10 }, stdin: " \${X} " }\njobs:\n  a: { run: cat }\n  007: { run: cat }`,
  );
  expect(jobs[0].action).toMatchObject({ env: { V: '1.10' }, stdin: ` \${X} ` });
  expect([jobs[0].onFailure].flat()).toEqual(['007']);
});

describe('a fault is reported once, where it stands', () => {
  const jobs = 'jobs:\n  a: { run: x, cron: "@daily" }\n  b: { run: x, cron: "@daily" }\n';
  test.each([
    ['timeout: 5', /^2:3: defaults.timeout: 5 has no unit[^\n]*$/],
    ['timout: 5s', /^2:3: defaults.timout: Unknown key. Did you mean "timeout"\?$/],
    ['run: x', /^2:3: defaults.run: A trigger or an action cannot be a default[^\n]*$/],
    ['every: 1s', /^2:3: defaults.every: A trigger or an action cannot be a default[^\n]*$/],
    ['onFailure: c', /^2:3: defaults.onFailure: There is no job "c"[^\n]*jobs "a" and "b"[^\n]*$/],
  ])('%s', (line, said) => {
    expect(judge(`defaults:\n  ${line}\n${jobs}`).said).toMatch(said);
  });

  test("a job's own value", () => {
    expect(
      judge('defaults: { timeout: 1s }\njobs:\n  a:\n    run: x\n    timeout: 5').said,
    ).toMatch(/^5:5: jobs.a.timeout: 5 has no unit[^\n]*$/);
  });

  test('a default that cannot hold in a fleet, with the way out', () => {
    const config = `queue: { redis: "redis://127.0.0.1" }\ndefaults:\n  throttle: 1s\n${jobs.replaceAll('run: x', 'run: x, every: 1h, after: 1s')}`;
    expect(judge(config).said).toMatch(
      /^3:3: defaults.throttle: This cannot hold for both[^\n]*"a" and "b"[^\n]*"throttle: null"$/,
    );
    expect(judge(config.replaceAll('run: x', 'run: x, throttle: null')).verdict).toBe('accepted');
  });
});

test('the JSON Schema lets a job switch off each key that can be a default', () => {
  const { defaults, jobs } = jsonSchema().properties;
  const keys = Object.keys(defaults.anyOf[0].properties);
  expect(keys).toContain('timeout');
  expect(jobs.additionalProperties.properties.timeout.anyOf[0].type).toContain('string');
  for (const key of keys)
    expect(jobs.additionalProperties.properties[key].anyOf[1].enum).toContain(null);
});

test('a failing alert is posted once, and hears what happened', async () => {
  const site = await running(
    { work: { run: 'exit 3' }, alert: { run: `${note(`$WHERE \${LOOPD_SUMMARY+told}`)}; exit 1` } },
    { settings: { defaults: { onFailure: 'alert', env: { WHERE: 'here' } } } },
  );
  await site.runOnce('work');
  // A follow-up is stored with the failure, so a second would show here.
  await site.expectStates('alert', ['failed']);
  expect(site.lines()).toEqual(['here told']);
});
