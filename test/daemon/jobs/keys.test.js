import { expect, test } from 'vitest';
import { judge } from '../../support/load-config.js';
import { note, running } from '../../support/site.js';

const KEY = '{payload.k}';

test('post gives a key, and an id that makes it safe to send twice', async () => {
  const site = await running(
    { job: { key: KEY, run: note('$LOOPD_KEY $LOOPD_PAYLOAD') } },
    { settings: { history: { keep: 1 } } },
  );
  const post = (payload, ...flags) => site.loopd('post', 'job', payload, '--wait', ...flags);
  const first = await post('one', '--key', 'a', '--id', 'x');
  await site.end('SIGKILL');
  await site.start();
  expect(await post('two', '--key', 'a', '--id', 'x')).toEqual(first);
  await post('three', '--key', 'b', '--id', 'x');
  expect(site.lines()).toEqual(['a one', 'b three']);
  // By now the history has dropped the first.
  expect(await site.client.post('job', { key: 'a', id: 'x' })).toMatchObject({
    state: 'skipped',
    reason: `its id has been seen before, in run ${first.stdout.trim()}`,
  });
  await expect(site.client.post('job', { key: '' })).rejects.toThrow('Expected the key');
});

test.each([
  [{ onBusy: 'coalesce' }, ['main', 'next'], 'add key: "{payload.ref}"'],
  [{ debounce: '1s' }, ['main', 'next'], 'add key: "{payload.ref}"'],
  [{ onBusy: 'coalesce' }, 'main', ''],
  [{ onBusy: 'queue' }, ['main', 'next'], ''],
  [{ onBusy: 'coalesce', key: '{payload.ref}' }, ['main', 'next'], ''],
])('check warns if one branch can swallow another: %j, %j', (policy, ref, said) => {
  const webhook = { scheme: 'bearer', secret: 's', match: { ref } };
  const judged = judge(
    JSON.stringify({ http: 8080, jobs: { a: { webhook, run: 'true', ...policy } } }),
  );
  expect(judged).toMatchObject({
    verdict: said ? 'warned' : 'accepted',
    said: expect.stringContaining(said),
  });
});
