import { once } from 'node:events';
import { Agent } from 'node:http';
import { createServer } from 'node:net';
import { Daemon } from 'loopd/daemon';
import { expect, onTestFinished, test } from 'vitest';
import { available } from '../../../support/platform.js';
import { virtualClock } from '../../../support/scoped.js';
import { freePort } from '../../../support/site.js';
import { BEARER, HookSite, head } from '../../../support/webhooks.js';

const MB = 2 ** 20;
const DAY = 86_400_000;
const job = { webhook: BEARER, run: ['true'] };
const hears = (socket, status) => expect.poll(() => socket.heard).toContain(`HTTP/1.1 ${status}`);
const closes = (socket) => expect.poll(() => socket.destroyed).toBe(true);

/** A sender that waits on purpose must not be cut off because the machine is slow. */
async function onVirtualClock() {
  const site = await HookSite.create({ job });
  const clock = virtualClock({ date: Date.UTC(2030, 0, 1) });
  const daemon = await Daemon.start({ config: site.at('loopd.yaml') });
  onTestFinished(() => daemon.stop({ now: true }));
  return { site: await site.connect(), clock, daemon };
}

test('reloads drop no connection, and one that is refused leaves no trace', async () => {
  const { site, daemon } = await onVirtualClock();
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const reload = (jobs, http = { port: site.port }) => {
    site.setJobs(jobs, { http });
    return site.client.reload();
  };
  await site.bearer('job', '', '', { agent });
  const halfway = await site.begin('job', 2);
  halfway.write('a');

  const changed = { ...job, webhook: { ...BEARER, secret: ['new', 'token'] } };
  await reload({ job: changed, added: job });
  // Another spelling of the host, so the new listener has to take the port from the old.
  await reload({ job: changed, added: job }, { port: site.port, host: '127.1' });
  halfway.write('b');
  await hears(halfway, 202);
  expect(await site.bearer('added', '', '', { agent })).toMatchObject({
    status: 202,
    reused: true,
  });

  const taken = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => taken.close());
  await once(taken, 'listening');
  const bad = { socket: taken.address().port, run: ['true'] };
  const port = await freePort();
  for (const http of [{ port }, { port: site.port }, taken.address().port])
    await expect(reload({ refused: job, also: job, bad }, http)).rejects.toThrow(/EADDRINUSE/);
  await expect(site.bearer('job', '', '', { port })).rejects.toThrow(/ECONNREFUSED/);
  expect(await site.bearer('refused', '')).toMatchObject({ status: 404 });
  expect(await site.bearer('job', '', '', { agent })).toMatchObject({ status: 202, reused: true });

  await reload({ job }, { port });
  await expect(site.bearer('job', '')).rejects.toThrow(/ECONNREFUSED/);
  site.port = port;
  expect(await site.bearer('added', '')).toMatchObject({ status: 404 });

  const cutOff = await site.begin('job', 2);
  await daemon.stop();
  await hears(cutOff, 503);
});

test('large bodies and many connections are bounded, and others still get in', async () => {
  const { site } = await onVirtualClock();
  const declared = await site.dial();
  declared.write(head('job', `Content-Length: ${25 * MB + 1}`));
  await hears(declared, 413);
  const chunked = await site.dial();
  chunked.write(head('job', 'Transfer-Encoding: chunked'));
  chunked.write(`${(26 * MB).toString(16)}\r\n`);
  chunked.write(Buffer.alloc(26 * MB));
  await hears(chunked, 413);
  expect(await site.bearer('job', Buffer.alloc(26 * MB))).toMatchObject({ status: 413 });

  const stalled = [];
  const most = Buffer.alloc(24 * MB);
  for (let i = 0; i < 6; i++) {
    stalled.push(await site.begin('job', 25 * MB));
    await new Promise((resolve) => stalled[i].write(most, resolve));
  }
  await hears(stalled[0], 503);
  expect(await site.bearer('job', 'x'.repeat(MB))).toMatchObject({ status: 202 });

  for (let i = 0; i < 1024; i++) await site.dial();
  await closes(stalled.at(-1));
  expect(await site.bearer('job', '')).toMatchObject({ status: 202 });
  expect(await site.runs('job')).toHaveLength(2);
});

test('slow senders are cut off, and ids are forgotten after 30 days', async () => {
  const { site, clock } = await onVirtualClock();
  const [silent, inHeaders] = [await site.dial(), await site.dial()];
  inHeaders.write('POST /hooks/job HTTP/1.1\r\nHost');
  const inBody = await site.begin('job', 100);
  inBody.write('a');
  await clock.advance(10_000);
  await Promise.all([closes(silent), closes(inHeaders), hears(inBody, 408)]);
  await clock.advance(5000);
  await closes(inBody);

  await site.client.wait((await site.bearer('job', '', 'old')).id);
  await clock.advance(29 * DAY);
  await site.client.wait((await site.bearer('job', '', 'recent')).id);
  expect(await site.bearer('job', '', 'old')).toMatchObject({ repeat: true });
  await clock.advance(2 * DAY);
  await expect.poll(() => site.bearer('job', '', 'old')).toMatchObject({ status: 202 });
  expect(await site.bearer('job', '', 'recent')).toMatchObject({ repeat: true });
});

test.runIf(available('mount namespaces', 'unshare', '-Urm', 'true'))(
  'a full disk gets 503, and the delivery can come again',
  async () => {
    const site = await HookSite.create({ job }, { files: { 'state/.keep': '' } });
    const mount = 'mount -t tmpfs -o size=1m,mode=700 none state && exec "$@"';
    const via = ['unshare', '-Urm', 'sh', '-c', mount, '-'];
    await site.launch(['run'], { via }).prints('started with');
    const refused = { status: 503, error: 'it cannot be stored' };
    expect(await site.bearer('job', 'x'.repeat(2 * MB), 'key')).toMatchObject(refused);
    expect(await site.bearer('job', 'x', 'key')).toMatchObject({ status: 202 });
  },
);
