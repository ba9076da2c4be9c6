import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, HOLD, note, running } from '../../support/site.js';

const TIMEOUT_MS = 2000;
const limits = { timeout: `${TIMEOUT_MS}ms`, retry: { attempts: 2, backoff: 0 } };

/** Freezes the daemon from the start of a run until after its timeout. */
async function runThroughFreeze(site, hasStarted, finish) {
  const { id } = await site.client.post('job');
  await expect.poll(hasStarted).toBe(true);
  const thawAt = Date.now() + TIMEOUT_MS + 200;
  site.daemon.child.kill('SIGSTOP');
  onTestFinished(() => void site.daemon.child.kill('SIGCONT'));
  finish();
  await expect.poll(() => Date.now()).toBeGreaterThan(thawAt);
  site.daemon.child.kill('SIGCONT');
  return site.client.wait(id);
}

test('a command that ended in time while the daemon was frozen has not timed out', async () => {
  const site = await running({ job: { run: `${note('started')}; ${HOLD}`, ...limits } });
  const hasStarted = () => site.lines().length > 0;
  const run = await runThroughFreeze(site, hasStarted, () => site.write({ go: '' }));
  expect(run).toMatchObject({ state: 'succeeded', attempt: 1 });
});

test('one that has not ended still does', async () => {
  const site = await running({ job: { run: `${note('started')}; ${HOLD}`, ...limits, retry: 1 } });
  const run = await runThroughFreeze(
    site,
    () => site.lines().length > 0,
    () => {},
  );
  expect(run).toMatchObject({ state: 'failed', reason: 'timed out after 2s' });
});

test('a handler that was frozen with it has a moment to finish', async () => {
  const files = {
    'h.js': `import { existsSync, writeFileSync } from 'node:fs';
      import { EventHandler } from 'loopd';
      export default class extends EventHandler {
        go() {
          writeFileSync('started', '');
          while (!existsSync('go'));
        }
      }`,
  };
  const job = { handler: { module: 'h.js', method: 'go' }, ...limits };
  const site = await running({ job }, { files });
  const hasStarted = () => existsSync(site.at('started'));
  const run = await runThroughFreeze(site, hasStarted, () => site.write({ go: '' }));
  expect(run).toMatchObject({ state: 'succeeded', attempt: 1 });
});

test('a request that was answered meanwhile has succeeded', async () => {
  const [port, responses] = [await freePort(), []];
  const server = createServer((_, response) => responses.push(response)).listen(port, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  const site = await running({ job: { request: `http://127.0.0.1:${port}/`, ...limits } });
  const run = await runThroughFreeze(
    site,
    () => responses.length > 0,
    () => responses[0].end(),
  );
  expect(run).toMatchObject({ state: 'succeeded', attempt: 1 });
});
