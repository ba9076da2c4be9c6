// GNU timeout and a shell's job control put work in process groups of its own.
import { describe, expect, test } from 'vitest';
import { HOLD, isAlive, running } from '../../../support/site.js';

const files = {
  'work.sh': `echo $$ >> pids; ${HOLD}`,
  'stubborn.sh': `trap '' TERM; echo $$ >> pids; ${HOLD}`,
  'stays.sh': `echo $$ >> stays; ${HOLD}`,
  'look.sh': 'for pid in $(cat pids); do grep -s "^State:.[^Z]" /proc/$pid/status; done; true',
};
const STAY = 'setsid sh stays.sh >/dev/null 2>&1 & until [ -s stays ]; do sleep 0.02; done';

const SCRIPTS = [
  ['timeout', 'timeout 300 sh work.sh; true'],
  ['set -m, and no variables or ear for SIGTERM', 'set -m; env -i sh stubborn.sh & wait'],
];

async function working(script, settings) {
  // A second attempt prints what is left of the first.
  const run = `if [ $LOOPD_ATTEMPT = 2 ]; then sh look.sh; exit; fi; ${STAY}; ${script}`;
  const site = await running(
    { job: { run, shell: '/bin/bash', killTimeout: '200ms', ...settings }, other: { run: 'true' } },
    { files, settings: { shutdownTimeout: '1ms' } },
  );
  const { id } = await site.client.post('job');
  await expect.poll(() => site.lines('pids')).toHaveLength(1);
  const alive = () => ({
    work: site.lines('pids').some(isAlive),
    ownSession: site.lines('stays').every(isAlive),
  });
  return { site, id, alive };
}

const ENDED = { work: false, ownSession: true };

describe.runIf(process.platform === 'linux').each(SCRIPTS)('with %s', (_how, script) => {
  test('a retry does not run beside what timed out', async () => {
    const retry = { attempts: 2, backoff: '1ms' };
    const { site, id, alive } = await working(script, { timeout: '3s', retry });
    const run = await site.client.wait(id);
    expect(run.earlierAttempts).toMatchObject([{ reason: 'timed out after 3s' }]);
    expect([run.state, run.output, alive()]).toEqual(['succeeded', undefined, ENDED]);
  });

  test('a cancel ends the session', async () => {
    const { site, id, alive } = await working(script);
    await site.client.cancel(id);
    expect(alive()).toEqual(ENDED);
  });

  test('a stop ends the session', async () => {
    const { site, alive } = await working(script);
    await site.end('SIGTERM');
    expect(alive()).toEqual(ENDED);
  });

  test('a start ends the session that a crash left', async () => {
    const { site, id, alive } = await working(script);
    await site.runOnce('other'); // Writes are in order, so the first process is on record by now.
    await site.end('SIGKILL');
    expect(alive().work).toBe(true);
    await site.start();
    const { state, output } = await site.client.wait(id);
    expect([state, output, alive()]).toEqual(['succeeded', undefined, ENDED]);
  });
});

test.runIf(process.platform === 'linux')(
  'after a crash, a session is ended even if its first process has gone',
  async () => {
    const { site, alive } = await working('echo $$ > first; timeout 300 sh work.sh; true');
    await site.runOnce('other');
    await site.end('SIGKILL');
    process.kill(Number(site.lines('first')[0]), 'SIGKILL');
    await expect.poll(() => site.lines('first').some(isAlive)).toBe(false);
    await site.start();
    expect(alive()).toEqual(ENDED);
  },
);

test.runIf(process.platform === 'linux')(
  'a retry does not run beside what a failure left',
  async () => {
    const script = 'timeout 300 sh work.sh & until [ -s pids ]; do sleep 0.02; done; exit 1';
    const { site, id, alive } = await working(script, { retry: { attempts: 2, backoff: '1ms' } });
    const { state, output } = await site.client.wait(id);
    expect([state, output, alive()]).toEqual(['succeeded', undefined, ENDED]);
  },
);

test('what a trap starts to clean up has until killTimeout', async () => {
  const script = `trap 'timeout 300 sh -c "sleep 0.2; echo clean > out"; exit' TERM; sh work.sh & wait`;
  const { site, id } = await working(script, { killTimeout: '1m' });
  await site.client.cancel(id);
  expect(site.lines()).toEqual(['clean']);
});
