import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { HOLD, running } from '../support/site.js';

async function noticesUntil(notices, isLast) {
  const taken = [];
  for await (const notice of notices) {
    taken.push(notice);
    if (isLast(notice)) break;
  }
  return taken;
}

test("a subscriber hears each change of its job's runs, and their output, in order", async () => {
  const retry = { attempts: 2, backoff: '1ms' };
  const site = await running({
    job: { run: 'echo "try $LOOPD_ATTEMPT"; [ "$LOOPD_ATTEMPT" = 2 ]', retry },
    other: { run: 'echo other' },
  });
  const [loud, quiet] = await Promise.all(
    [true, false].map((output) => site.client.subscribe({ job: 'job', output })),
  );
  await site.runOnce('other');
  await site.client.post('job', { payload: 'long' });
  const hasSucceeded = ({ run }) => run?.state === 'succeeded';
  const told = (notices) =>
    notices
      .filter(({ type, stream }) => type === 'run' || stream === 'stdout')
      .map(({ run, text }) => text ?? run.state)
      .filter((word) => word !== 'queued');
  const notices = await noticesUntil(loud, hasSucceeded);
  expect(told(notices)).toEqual(['running', 'try 1', 'delayed', 'running', 'try 2', 'succeeded']);
  expect(notices.at(-1).run.event.payload).toBeUndefined();
  expect(told(await noticesUntil(quiet, hasSucceeded))).toEqual([
    'running',
    'delayed',
    'running',
    'succeeded',
  ]);
});

test('a subscriber hears of a pause and a reload, and its loop ends with the client or the daemon', async () => {
  const site = await running({ job: { run: 'true' } });
  const notices = (await site.client.subscribe())[Symbol.asyncIterator]();
  await site.client.pause('job');
  expect((await notices.next()).value).toEqual({ type: 'job', job: 'job' });
  site.configure({ jobs: { job: { run: 'false' } } });
  await site.client.reload();
  expect((await notices.next()).value).toEqual({ type: 'daemon' });
  site.client.close();
  expect((await notices.next()).done).toBe(true);

  await site.connect();
  const cutOff = noticesUntil(await site.client.subscribe(), () => false).catch((error) => error);
  await site.end('SIGTERM');
  expect(await cutOff).toMatchObject({ code: 'NOT_RUNNING' });
});

test('the daemon keeps little for a subscriber that does not read, and tells it of the gap', async () => {
  const lines = 20_000;
  const site = await running({
    flood: { run: `yes ${'x'.repeat(1000)} | head -${lines}`, maxOutput: '100MB' },
  });
  const socket = connect(site.at('state/control.sock'));
  onTestFinished(() => socket.destroy());
  socket.write('{"id":7,"command":"subscribe","output":true}\n');
  const [first] = await once(socket, 'data');
  socket.pause();
  expect(JSON.parse(first)).toMatchObject({ id: 7, notice: { type: 'start' } });
  expect((await site.runOnce('flood')).state).toBe('succeeded');

  let text = '';
  socket.on('data', (chunk) => (text += chunk)).resume();
  await expect.poll(() => text.includes('{"type":"missed"}')).toBe(true);
  expect(text.indexOf('{"type":"missed"}')).toBeLessThan(2 * 2 ** 20);
});

test('status --watch shows a change without asking while nothing changes', async () => {
  const site = await running({ job: { run: HOLD } });
  const watch = site.launch(['status', '--watch', '--json']);
  const frames = () => (watch.stdout.match(/^\{.*?^\}$/gms) ?? []).map((each) => JSON.parse(each));
  await expect.poll(() => frames().length).toBeGreaterThan(1);
  // Each reading gives another figure.
  expect(frames()[1].heapUsed).toBe(frames()[0].heapUsed);
  await site.client.post('job');
  await expect.poll(() => frames().at(-1).jobs[0].running).toBe(1);
});
