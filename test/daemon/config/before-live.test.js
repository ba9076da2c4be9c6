import { describe, expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { tempFolder } from '../../support/scoped.js';
import { note, running, Site } from '../../support/site.js';

test('a job with enabled: false arms nothing and expects nothing, and can be posted', async () => {
  const off = {
    enabled: false,
    description: 'Takes in\n\x1b[2Jthe orders',
    socket: 'in.sock',
    after: '0s',
    cron: '* * * * * *',
    expectEvery: '1ms',
    run: note('off $LOOPD_EVENT'),
  };
  const on = { socket: 'in.sock', after: '0s', run: note('on') };
  const site = await running({ off, on });
  await site.expectOut(['on']);
  await site.runOnce('off');
  expect(site.lines()).toEqual(['on', 'off post']);
  const [status] = (await site.client.status()).jobs;
  expect(status).toMatchObject({ enabled: false, description: off.description });
  expect([status.next, status.overdue]).toEqual([undefined, undefined]);
  for (const command of ['status', 'check'])
    expect((await site.loopd(command)).stdout).toMatch(
      /off \(disabled\) .* Takes in \\u001b\[2Jthe orders\n/,
    );

  site.configure({ jobs: { off: { ...off, enabled: true, cron: undefined } } });
  await site.client.reload();
  await site.expectOut(['on', 'off post', 'off after']);
});

describe("the config's own envFile", () => {
  test('feeds every command and a reload, and its values stay secret', async () => {
    const site = new Site('envFile: [a.env, b.env]\nstateDir: ${WHERE}\ninclude: more.yaml', {
      'a.env': 'WHERE=state\nAPI_TOKEN=first9\nPIN=1234',
      'b.env': 'API_TOKEN=${API_TOKEN}-b',
      'more.yaml': `jobs:
  job:
    watch: ./in-\${API_TOKEN}
    env: { GIVEN: "\${API_TOKEN}", CODE: "\${PIN}" }
    secrets: PIN
    run: echo "$CODE"; echo "$GIVEN \${API_TOKEN-unset}" >> out`,
    });
    await site.start({ env: { PIN: 'of the shell' } });
    expect((await site.runOnce('job')).output).toBe('***\n');
    expect(JSON.stringify((await site.client.job('job')).config)).not.toMatch(/first9|1234/);
    site.write({ 'b.env': 'API_TOKEN=second9' });
    expect((await site.loopd('reload')).code).toBe(0);
    await site.runOnce('job');
    expect(site.lines()).toEqual(['first9-b unset', 'second9 unset']);
    await site.end('SIGTERM');
    expect((await site.loopd('history')).stdout).toContain('succeeded');
  });

  test.for([
    [{}, /^1:1: envFile: .*a\.env: There is no such file$/],
    [{ 'a.env': 'A=1\nhunter2 and more' }, /^1:1: envFile: .*a\.env:2: Expected NAME=value[^\n]*$/],
    [{ 'a.env': 'B=1' }, /\$\{A\} is not set/],
  ])('is the one thing that is blamed for %j', ([files, message]) => {
    const { said } = judge(
      'envFile: a.env\njobs: { a: { run: x, cwd: "${A}" } }',
      tempFolder(files),
    );
    expect(said).toMatch(message);
    expect(said).not.toContain('hunter2');
  });
});

test.for([
  ['run: echo $TOKEN', 'Commands do not get TOKEN from the config'],
  ['run: echo $T, env: { T: "${TOKEN}" }, secrets: [TOKN]', 'Did you mean "TOKEN"?'],
  ['run: x, webhook: { scheme: stripe, secret: "${TOKEN}", events: ["a.*"] }', 'A * is no pattern'],
  ['run: x, webhook: { scheme: bearer, secret:hunter2 }', 'Put a space after "secret:"'],
])('says what is amiss in { %s }, and shows no secret', ([job, message]) => {
  const { said } = judge(
    `envFile: a.env\nhttp: { port: 8377 }\njobs: { a: { ${job} } }`,
    tempFolder({ 'a.env': 'TOKEN=hunter2hunter2hunter2' }),
  );
  expect(said).toContain(message);
  expect(said).not.toContain('hunter2');
});
