// Clients of the control socket and the metrics port that crowd in, hang up or never read.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { available } from '../support/platform.js';
import { launch } from '../support/processes.js';
import { freePort, HOLD, running } from '../support/site.js';

vi.setConfig({ testTimeout: 180_000 });

const MIB = 2 ** 20;
const jobs = { job: { run: 'true' }, held: { run: HOLD } };
// V8 wants room in the old space for all of the young one, which Node 24 lets grow to 64 MB.
const capped = { env: { NODE_OPTIONS: '--max-old-space-size=128 --max-semi-space-size=8' } };
const line = (request) => `${JSON.stringify(request)}\n`;
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** A raw connection, which reads nothing until it is asked to. */
async function open(address) {
  const socket = connect(address).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket;
}

async function crowd(address, count, text = '') {
  const sockets = [];
  while (sockets.length < count) {
    sockets.push(await open(address));
    sockets.at(-1).write(text);
  }
  return sockets;
}

const control = (site) => site.at('state/control.sock');
const descriptors = ({ daemon }) => readdirSync(`/proc/${daemon.child.pid}/fd`).length;
const delayed = async ({ client }, payload) =>
  (await client.post('job', { payload, delay: 1e9 })).id;

describe.runIf(process.platform === 'linux')('a client that hangs up frees its connection', () => {
  test.each([
    ['at once', 300, 1, (socket) => socket.end(() => socket.destroy())],
    ['after it has finished sending', 20, 1, (socket) => socket.end()],
    ['with more waits than are read at once', 2, 12_000, () => {}],
  ])('%s', async (_case, clients, waits, act) => {
    const site = await running(jobs, capped);
    const wait = line({ command: 'wait', run: await delayed(site) });
    const before = descriptors(site);
    const sockets = await crowd(control(site), clients, wait.repeat(waits));
    for (const socket of sockets) act(socket);
    await site.runOnce('job');
    for (const socket of sockets) socket.destroy();
    await expect.poll(() => descriptors(site)).toBeLessThanOrEqual(before);
    expect((await site.loopd('post', 'job', '--wait')).code).toBe(0);
  });
});

test.runIf(available('socat', 'socat', '-V'))(
  'a client that has only finished sending gets its answers',
  async () => {
    const site = await running(jobs);
    const { id } = await site.client.post('held');
    const input = line({ id: 1, command: 'wait', run: id }) + line({ id: 2, command: 'status' });
    const socat = launch('socat', ['-t', '600', '-', `UNIX-CONNECT:${control(site)}`], { input });
    await socat.prints('"id":2');
    site.write({ go: '' });
    const answers = (await socat.ended).stdout.trim().split('\n').map(JSON.parse);
    expect(answers).toMatchObject([{ id: 2 }, { id: 1, result: { id, state: 'succeeded' } }]);
  },
);

test('a retry or a cancel is carried out for a client that does not stay', async () => {
  const site = await running(jobs);
  const [retried, cancelled] = [await delayed(site), await delayed(site)];
  const socket = await open(control(site));
  const requests =
    line({ command: 'retry', run: retried }) + line({ command: 'cancel', run: cancelled });
  socket.end(requests, () => socket.destroy());
  await site.expectStates('job', ['succeeded', 'cancelled']);
});

test('over the limit of connections, status and stop still work', async () => {
  const site = await running(jobs);
  await site.client.post('held');
  await crowd(control(site), 400, line({ command: 'wait', run: await delayed(site) }));
  expect((await site.json('status')).pid).toBe(site.daemon.child.pid);
  expect(await site.loopd('post', 'job')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/limit of 256 connections/),
  });
  const stopping = site.launch(['stop']);
  await site.daemon.prints('stopping, once 1 running');
  // A later guest has had its time, and the one that asked for the stop is still there.
  expect(`${await once(await open(control(site)), 'data')}`).toMatch(/limit of 256 connections/);
  expect(stopping.child.exitCode).toBeNull();
  site.write({ go: '' });
  expect([(await stopping.ended).code, (await site.daemon.ended).code]).toEqual([0, 0]);
});

test('clients that ask for much and never read do not stop one that reads', async () => {
  const site = await running(jobs, capped);
  const ids = [];
  while (ids.length < 7) ids.push(await delayed(site, 'x'.repeat(MIB)));
  const requests = line({ command: 'history' }) + line({ command: 'show', run: ids[0] });
  const sockets = await crowd(control(site), 14, requests.repeat(100));
  await Promise.all(sockets.map((socket) => once(socket, 'readable')));
  const shown = await Promise.all(
    times(40, () => site.client.show(ids[0]).then(({ event }) => event.payload.length)),
  );
  expect(shown).toEqual(times(40, () => MIB));
  // Together they held more than the budget, so some were disconnected.
  await expect
    .poll(() => sockets.some((socket) => socket.write('\n') === false && socket.destroyed))
    .toBe(true);
});

test('many waits for a big run take the room of one', async () => {
  const site = await running(jobs, capped);
  const id = await delayed(site, 'x'.repeat(MIB));
  const deaf = await open(control(site));
  deaf.write(line({ command: 'wait', run: id }).repeat(300) + line({ command: 'status' }));
  await once(deaf, 'readable');
  const waits = times(40, () => site.client.wait(id).then(({ state }) => state));
  await site.client.cancel(id);
  expect(await Promise.all(waits)).toEqual(times(40, () => 'cancelled'));
});

test('waits on many connections are read no faster than there is room', async () => {
  const site = await running(jobs, capped);
  const id = await delayed(site);
  const wait = line({ command: 'wait', run: id });
  const sockets = await crowd(control(site), 250, line({ command: 'status' }) + wait.repeat(4000));
  await Promise.all(sockets.map((socket) => once(socket, 'readable')));
  expect((await site.runOnce('job')).state).toBe('succeeded');
  expect((await site.client.cancel(id)).state).toBe('cancelled');
});

test('long requests that are left unfinished give way to one that is sent whole', async () => {
  const site = await running(jobs, capped);
  const start = `{"command":"post","job":"job","payload":"${'x'.repeat(MIB)}`;
  const sockets = await crowd(control(site), 12, start);
  const told = await Promise.any(sockets.map((socket) => once(socket, 'data')));
  expect(`${told}`).toMatch(/LIMIT.*left unfinished/);
  expect((await site.runOnce('job', 'x'.repeat(MIB))).state).toBe('succeeded');
});

test('a long wait is refused, and an id that is nested too deeply does no harm', async () => {
  const site = await running(jobs);
  const socket = await open(control(site));
  socket.write(`{"command":"status","id":${'['.repeat(30_000)}${']'.repeat(30_000)}}\n`);
  await once(socket, 'data');
  await expect(site.client.wait('x'.repeat(MIB))).rejects.toMatchObject({ code: 'LIMIT' });
});

test('the metrics are served beside clients that sit idle or never read', async () => {
  const metrics = await freePort();
  const site = await running(jobs, { ...capped, settings: { metrics } });
  const address = { host: '127.0.0.1', port: metrics };
  await crowd(address, 20, 'GET /metrics HTTP/1.1\r\nHost: here\r\n\r\n'.repeat(20_000));
  await crowd(address, 100);
  expect(await (await fetch(`http://127.0.0.1:${metrics}/metrics`)).text()).toMatch('loopd_runs');
  expect((await site.runOnce('job')).state).toBe('succeeded');
});
