import { expect, test } from 'vitest';
import { runScript } from '../support/processes.js';
import { running } from '../support/site.js';

test('posts that a program makes just before it exits are all sent', async () => {
  const site = await running({ job: { run: 'true' } });
  // An answer that finds its client gone would end the connection, with the rest unread.
  site.daemon.child.kill('SIGSTOP');
  await runScript(
    `import { Client } from 'loopd/daemon';
    const client = await Client.connect({ config: '${site.at('loopd.yaml')}' });
    for (let i = 0; i < 3; i++) client.post('job');
    process.exit();`,
    { env: site.env },
  );
  site.daemon.child.kill('SIGCONT');
  await site.expectStates('job', Array(3).fill('succeeded'));
});

test("a run's start is in the log before its command runs", async () => {
  const site = await running({ job: { run: 'kill -9 $PPID' } });
  site.client.post('job').catch(() => {});
  await site.daemon.ended;
  expect(site.lines('state/loopd.log').at(-1)).toMatch('started: post');
});
