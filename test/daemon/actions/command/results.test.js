import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { judgeJob } from '../../../support/load-config.js';
import { Fleet, hasRedis, startRedis } from '../../../support/redis.js';
import { note, running } from '../../../support/site.js';

const exiting = {
  job: {
    run: 'echo "said $LOOPD_PAYLOAD"; exit $LOOPD_PAYLOAD',
    exitCodes: { ok: [24], skip: 99, fatal: [65] },
    retry: { attempts: 2, backoff: '1ms' },
    onSuccess: 'next',
    onFailure: 'next',
  },
  next: { env: { CODE: '{payload.exitCode}' }, run: note('$LOOPD_EVENT $CODE') },
};

async function expectMeanings(site, shared = site) {
  const ran = [];
  for (const code of ['99', '24', '65', '3', '0']) ran.push(await site.runOnce('job', code));
  expect(ran).toMatchObject([
    { state: 'skipped', attempt: 1, exitCode: 99, output: 'said 99\n' },
    { state: 'succeeded', attempt: 1, exitCode: 24 },
    { state: 'failed', attempt: 1, reason: 'exit code 65 (exitCodes: fatal)' },
    { state: 'failed', attempt: 2, reason: 'exit code 3' },
    { state: 'succeeded', exitCode: 0 },
  ]);
  const told = ['failure 3', 'failure 65', 'success 0', 'success 24'];
  await expect.poll(() => shared.lines().sort()).toEqual(told);
}

const exporting = (lines) => `printf '${lines}' >> "$LOOPD_EXPORT"`;
const chain = {
  dump: {
    run: `${exporting('FILE=a b=$(c)"\\r\\n\\nSIZE=1\\nSIZE=2\\n')}; ${note('$LOOPD_TIME')}`,
    onSuccess: 'pack',
  },
  pack: { run: `${exporting('SIZE=3')}; exit 1`, onFailure: 'tell' },
  tell: {
    env: { SIZE: '{payload.vars.SIZE}' },
    run: note('$LOOPD_FIRST_TIME $LOOPD_VAR_FILE $LOOPD_VAR_SIZE $SIZE'),
  },
};

async function expectChain(site, shared = site) {
  const { event, exported } = await site.runOnce('dump');
  const time = new Date(event.time).toISOString();
  expect(exported).toEqual({ FILE: 'a b=$(c)"', SIZE: '2' });
  await shared.expectOut([time, `${time} a b=$(c)" 3 3`]);
}

describe('exitCodes', () => {
  test('decide what a run counts as, whether it is tried again and what follows it', async () => {
    const site = await running(exiting);
    await expectMeanings(site);
    expect((await site.loopd('post', 'job', '24', '--wait')).code).toBe(0);
    expect((await site.loopd('post', 'job', '99', '--wait')).code).toBe(99);
  });

  test('do not apply to a command that was ended for its timeout', async () => {
    const run = 'trap "exit 65" TERM; sleep 30 & wait';
    const retry = { attempts: 2, backoff: '1ms' };
    const site = await running({ job: { run, exitCodes: { fatal: 65 }, timeout: '200ms', retry } });
    expect(await site.runOnce('job')).toMatchObject({
      attempt: 2,
      reason: 'timed out after 200ms',
    });
  });

  test.for([
    [{ run: 'true', exitCodes: { ok: [1], fatal: [2, 1] } }, 'fatal[1]: 1 is under ok too'],
    [{ run: 'true', exitCodes: { ok: [256] } }, 'Expected at most 255'],
    [{ run: 'true', exitCodes: { skipped: [1] } }, 'Did you mean "skip"'],
    [{ request: 'http://localhost', exitCodes: { ok: [1] } }, 'applies to run, not to a request'],
  ])('are refused in %j', ([job, message]) => {
    expect(judgeJob(job).said).toContain(message);
  });
});

describe('$LOOPD_EXPORT', () => {
  test('hands variables and the first time down a chain, and leaves no file', async () => {
    const site = await running(chain);
    await expectChain(site);
    await site.expectStates('tell', ['succeeded']);
    expect(readdirSync(site.at('state')).join()).not.toContain('export');
  });

  test("takes only the last attempt's, masks secrets, and cannot be forged by a post", async () => {
    const first = `[ $LOOPD_ATTEMPT = 2 ] || { ${exporting('STALE=1\\n')}; exit 1; }`;
    const site = await running({
      job: {
        env: { TOKEN: 'hunter22' },
        secrets: 'TOKEN',
        run: `${first}; echo "URL=x?$TOKEN$LOOPD_VAR_FORGED" >> "$LOOPD_EXPORT"`,
        retry: { attempts: 2, backoff: '1ms' },
      },
    });
    const { exported } = await site.runOnce('job', '{"vars": {"FORGED": "!"}}');
    expect(exported).toEqual({ URL: 'x?***' });
    await site.daemon.prints('URL holds a secret');
  });

  test('fails a run whose variables cannot all be handed on, and says why', async () => {
    const big = (name) => `printf '${name}=%09000d\\n' 0 >> "$LOOPD_EXPORT"`;
    const faults = {
      spaced: [exporting('A=1\\nB = 2\\n'), 'line 2 of $LOOPD_EXPORT is not NAME=value'],
      nul: [exporting('A=\\0\\n'), 'line 1 of'],
      binary: [exporting('A=\\377\\n'), 'not UTF-8'],
      pipe: ['mkfifo "$LOOPD_EXPORT"', 'not a regular file'],
      large: [`${big('A')}; ${big('B')}`, 'over the limit of 16 KB'],
      own: [`${exporting('oops')}; exit 4`, 'exit code 4'],
    };
    const site = await running({
      ...Object.fromEntries(Object.entries(faults).map(([name, [run]]) => [name, { run }])),
      half: { run: big('A'), onSuccess: 'rest' },
      rest: { run: big('B'), retry: 3 },
    });
    for (const [name, [, reason]] of Object.entries(faults))
      expect(await site.runOnce(name)).toMatchObject({
        state: 'failed',
        reason: expect.stringContaining(reason),
      });
    const { followUps } = await site.runOnce('half');
    const reason = expect.stringContaining('16 KB for a chain');
    expect(await site.client.wait(followUps[0].run)).toMatchObject({ attempt: 1, reason });
  });

  test('of an attempt that a crash cut off is removed, and not handed on', async () => {
    const run = `[ -e out ] || { ${exporting('A=1\\n')}; ${note('begun')}; sleep 30; }`;
    const site = await running({ job: { run } });
    const { id } = await site.client.post('job');
    await site.expectOut(['begun']);
    await site.end('SIGKILL');
    await site.start();
    expect(await site.client.wait(id)).not.toHaveProperty('exported');
    expect(readdirSync(site.at('state')).join()).not.toContain('export');
  });
});

test.runIf(hasRedis).for([
  ['exitCodes hold', exiting, expectMeanings],
  ['a chain has its variables', chain, expectChain],
])('%s in a fleet', async ([, jobs, check]) => {
  const { url } = await startRedis();
  const fleet = new Fleet(jobs);
  const [a] = await fleet.start(url, url);
  await check(a, fleet.shared);
});
