import { expect, test } from 'vitest';
import { Fleet, hasRedis, startRedis } from '../support/redis.js';
import { freePort, running } from '../support/site.js';

async function alone(jobs) {
  return running(jobs);
}

async function inFleet(jobs) {
  return (await new Fleet(jobs).start((await startRedis()).url))[0];
}

const QUEUES = [['on this machine', alone], ...(hasRedis ? [['in Redis', inFleet]] : [])];

test.each(QUEUES)('pages of history hold each run once, %s', async (_, start) => {
  const site = await start({ job: { run: 'exit $LOOPD_PAYLOAD', concurrency: 8 } });
  const at = Date.now() + 3_600_000;
  await Promise.all(Array.from({ length: 12 }, () => site.client.post('job', { at })));
  await Promise.all(Array.from({ length: 20 }, (_, i) => site.runOnce('job', `${i % 2}`)));
  for (const [state, count] of [
    [undefined, 32],
    ['delayed', 12],
    ['failed', 10],
  ]) {
    const ids = [];
    for (let before; ; ) {
      const page = await site.client.history({ job: 'job', state, limit: 5, before });
      if (page.length === 0) break;
      ids.push(...page.map(({ id }) => id));
      before = page.at(-1);
    }
    const whole = await site.client.history({ job: 'job', state, limit: 100 });
    expect([ids, ids.length]).toEqual([whole.map(({ id }) => id), count]);
  }
});

test.each(QUEUES)('a run keeps its attempts and follow-ups, %s', async (_, start) => {
  const retry = { attempts: 3, backoff: '1ms' };
  const site = await start({
    job: { run: 'exit $((LOOPD_ATTEMPT % 4))', retry, onFailure: 'alert' },
    alert: { run: 'true' },
  });
  const { id } = await site.runOnce('job');
  await site.expectStates('alert', ['succeeded']);
  const [alert] = await site.runs('alert');
  expect(await site.client.show(id)).toMatchObject({
    exitCode: 3,
    earlierAttempts: [1, 2].map((n) => ({ attempt: n, exitCode: n, state: 'failed' })),
    followUps: [{ job: 'alert', run: alert.id }],
  });
  expect((await site.client.job('job')).status.failing).toBe(id);
  await site.client.retry(id);
  expect((await site.client.wait(id)).earlierAttempts).toHaveLength(3);
  await expect.poll(async () => (await site.client.job('job')).status.failing).toBeUndefined();
});

test.each(QUEUES)('an outline has the times to come, %s', async (_, start) => {
  const site = await start({ job: { cron: '0 0 1 1 *', timezone: 'UTC', run: 'true' } });
  const newYear = (years) => Date.UTC(new Date().getUTCFullYear() + years, 0, 1);
  const { id } = await site.runOnce('job');
  await site.client.post('job', { at: newYear(1) + 5 });
  await expect
    .poll(() => site.client.outline({ jobs: ['job'], until: newYear(2) }))
    .toMatchObject([
      { runs: [{ id, state: 'succeeded' }], times: [newYear(1), newYear(1) + 5, newYear(2)] },
    ]);
});

test("a job's config is given with every kind of secret masked", async () => {
  const site = await running(
    {
      command: {
        webhook: { scheme: 'bearer', secret: ['hush-1', '${HOOK_SECRET}'] },
        heartbeat: 'http://127.0.0.1:9/ping/hush-3',
        env: { PLAIN: 'hush-4' },
        envFile: 'job.env',
        secrets: ['ODD_NAME', 'FILED'],
        run: [
          'curl',
          '-u',
          'me:hush-5',
          'https://me:hush-6@api.invalid/x?k=hush-7',
          'hush-8',
          'hush-12',
        ],
      },
      request: {
        request: {
          url: 'https://chat.invalid/services/hush-9',
          headers: { Authorization: 'Bearer hush-10' },
          json: { key: 'hush-11', text: '{summary}' },
        },
      },
    },
    {
      settings: { http: { port: await freePort() } },
      files: { 'job.env': 'FILED=hush-12' },
      env: { AUTHOR: 'curl', HOOK_SECRET: 'hush-2', API_TOKEN: 'hush-5', ODD_NAME: 'hush-8' },
    },
  );
  const shown = JSON.stringify([
    await site.client.job('command'),
    await site.client.job('request'),
  ]);
  expect(shown).not.toContain('hush');
  for (const kept of ['curl', 'PLAIN', 'https://chat.invalid/***', 'Authorization', '{summary}'])
    expect(shown).toContain(kept);
});
