import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { FdEvent, FdEventManager } from 'loopd/fd';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Probe } from '../fixtures/probe.js';
import { gate, rejecting, throwing } from '../support/callbacks.js';
import { hasAddon } from '../support/platform.js';
import { closing, tempFolder } from '../support/scoped.js';

const { READ, WRITE, ERROR, HANGUP, INVALID } = FdEvent;
const TCP = () => ({ host: '127.0.0.1', port: 0 });

function newManager() {
  const manager = new FdEventManager();
  onTestFinished(() => manager[Symbol.dispose]());
  return manager;
}

async function serve(address) {
  const server = createServer({ allowHalfOpen: true }).listen({ ...address, backlog: 8192 });
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const dial = () => {
    const socket = connect(address.path ? address : { ...address, port: server.address().port });
    onTestFinished(() => void socket.destroy());
    return socket;
  };
  return { server, dial };
}

async function socketPipe(address) {
  const { server, dial } = await serve(address);
  const peer = dial();
  const [fd] = await once(server, 'connection');
  onTestFinished(() => void fd.destroy());
  return {
    fd,
    peer,
    write: (text) => peer.write(text),
    read: () => `${fd.read()}`,
    hangUp: () => peer.end(),
    closeOwn: () => fd.destroy(),
  };
}

function fifoPipe() {
  const path = join(tempFolder(), 'fifo');
  execFileSync('mkfifo', [path]);
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const peer = openSync(path, 'w');
  const open = new Set([fd, peer]);
  const close = (each) => open.delete(each) && closeSync(each);
  onTestFinished(() => open.forEach(close));
  const buffer = Buffer.alloc(64);
  return {
    fd,
    peer,
    write: (text) => writeSync(peer, text),
    read: () => buffer.toString('utf8', 0, readSync(fd, buffer)),
    hangUp: () => close(peer),
    closeOwn: () => close(fd),
  };
}

describe.each([
  ['a TCP socket', () => socketPipe(TCP())],
  ['a Unix socket', () => socketPipe({ path: join(tempFolder(), 'socket') })],
  ...(hasAddon ? [['a FIFO', fifoPipe]] : []),
])('%s', (_kind, pipe) => {
  async function readable(manager, callback) {
    const each = await pipe();
    const probe = newManager();
    each.write('x');
    probe.addFd(each.fd, READ, () => probe.clear());
    await probe.waitAndProcess();
    manager.addFd(each.fd, READ, callback);
    return each;
  }

  test('is reported until it has been read, and then for its hang-up', async () => {
    const manager = newManager();
    const { fd, write, read, hangUp } = await pipe();
    const callback = vi.fn();
    manager.addFd(fd, READ, callback, { data: 7, name: 'input' });
    expect(await manager.waitAndProcess(0)).toBe(0);
    const waiting = manager.waitAndProcess();
    write('hello');
    expect([await waiting, await manager.waitAndProcess(0)]).toEqual([1, 1]);
    expect(callback.mock.lastCall[0]).toMatchObject({ mask: READ, data: 7, name: 'input' });
    expect([read(), await manager.waitAndProcess(1)]).toEqual(['hello', 0]);
    hangUp();
    await manager.waitAndProcess();
    expect(callback.mock.lastCall[0].mask).toBe(HANGUP);
  });

  test('a callback can remove, disable, modify and add others', async () => {
    const manager = newManager();
    const log = [];
    const first = await readable(manager, () => {
      log.push(first.read());
      manager.removeFd(removed.fd);
      manager.disableFd(disabled.fd);
      manager.modifyEvents(muted.fd, 0);
      manager.addFd(removed.fd, READ, () => log.push(`added again ${removed.read()}`));
    });
    const removed = await readable(manager, () => log.push('removed'));
    const disabled = await readable(manager, () => log.push(`enabled ${disabled.read()}`));
    const muted = await readable(manager, () => log.push('muted'));
    expect([
      await manager.waitAndProcess(),
      await manager.waitAndProcess(),
      await manager.waitAndProcess(0),
    ]).toEqual([1, 1, 0]);
    expect([manager.fdCount, manager.enabledCount]).toEqual([4, 3]);
    manager.enableFd(disabled.fd);
    await manager.waitAndProcess();
    expect(log).toEqual(['x', 'added again x', 'enabled x']);
    manager.clear();
    expect([manager.hasFd(first.fd), manager.enableFd(first.fd), manager.fdCount]).toEqual([
      false,
      false,
      0,
    ]);
  });

  test('is reported once as INVALID, and removed, if it is closed while watched', async () => {
    const manager = newManager();
    const { fd, closeOwn } = await pipe();
    const callback = vi.fn();
    manager.addFd(fd, READ, callback);
    await manager.waitAndProcess(0);
    closeOwn();
    await manager.waitAndProcess();
    expect([callback.mock.calls.map(([{ mask }]) => mask), manager.hasFd(fd)]).toEqual([
      [INVALID],
      false,
    ]);
  });

  test('is left alone while an async callback runs, and its errors go to the error handler', async () => {
    const manager = newManager();
    const errors = [];
    manager.setErrorHandler((error) => errors.push(error.message));
    const { open, opened } = gate();
    const steps = [() => opened, throwing('now'), rejecting('later'), () => manager.stop()];
    await readable(manager, () => steps.shift()());
    expect([await manager.waitAndProcess(), await manager.waitAndProcess(0)]).toEqual([1, 0]);
    manager.start();
    open();
    await expect.poll(() => steps.length).toBe(0);
    expect([errors, manager.lastError.message]).toEqual([['now', 'later'], 'later']);
  });
});

test('a socket is writable until its buffers fill, and a reset is an ERROR', async () => {
  const manager = newManager();
  const { fd, peer } = await socketPipe(TCP());
  const callback = vi.fn();
  manager.addFd(fd, WRITE, callback);
  expect(await manager.waitAndProcess()).toBe(1);
  fd.write(Buffer.alloc(2 ** 26));
  expect(await manager.waitAndProcess(0)).toBe(0);
  peer.resetAndDestroy();
  await manager.waitAndProcess();
  expect(callback.mock.calls.map(([{ mask }]) => mask)).toEqual([WRITE, ERROR | HANGUP]);
  expect([manager.lastError.code, manager.fdCount]).toEqual([
    expect.stringMatching(/ECONNRESET|EPIPE/),
    0,
  ]);
});

test('5,000 connections at once are all served', async () => {
  const manager = newManager();
  const { server, dial } = await serve(TCP());
  const echo = ({ fd, mask }) => (mask & READ ? fd.write(fd.read()) : fd.destroy());
  manager.addFd(server, READ, () => {
    for (let socket = manager.accept(server); socket; socket = manager.accept(server))
      manager.addFd(socket, READ, echo);
  });
  manager.start();
  const clients = [];
  while (clients.length < 5000) {
    const batch = Array.from({ length: 500 }, dial);
    await Promise.all(batch.map((client) => once(client, 'connect')));
    clients.push(...batch);
  }
  const replies = clients.map(
    async (client, i) => client.write(`${i}`) && Number(await once(client, 'data')),
  );
  expect(await Promise.all(replies)).toEqual([...clients.keys()]);
  expect(manager.fdCount).toBe(5001);
  for (const client of clients) client.end();
  await expect.poll(() => manager.fdCount).toBe(1);
});

test('bad input is refused', async () => {
  const manager = newManager();
  const { fd } = await socketPipe(TCP());
  expect(() => manager.addFd('0', READ, () => {})).toThrow(/a number, a socket or a server/);
  expect(() => manager.addFd(fd, 0x100, () => {})).toThrow(/the mask/);
  manager.addFd(fd, READ, () => {});
  expect(() => manager.addFd(fd, READ, () => {})).toThrow(/already watched/);
  await expect(manager.waitAndProcess(-1)).rejects.toThrow(/0 or more/);
});

describe.runIf(hasAddon)('by number', () => {
  test("a FIFO's writer gets ERROR when the reader has gone, on a worker's handler", async () => {
    const [manager, probe] = [newManager(), closing(await Probe.spawn())];
    const { peer, closeOwn } = fifoPipe();
    manager.addFd(peer, 0, [probe, 'note']);
    const waiting = manager.waitAndProcess();
    setImmediate(() => setImmediate(closeOwn));
    await waiting;
    expect(await probe.call('get', 'seen')).toMatchObject([{ fd: peer, mask: ERROR }]);
  });

  test('a regular file is always ready', async () => {
    const manager = newManager();
    const fd = openSync(import.meta.filename);
    manager.addFd(fd, READ, () => {});
    expect([
      await manager.waitAndProcess(),
      await manager.waitAndProcess(),
      manager.removeFd(fd),
    ]).toEqual([1, 1, true]);
    closeSync(fd);
    expect(() => manager.addFd(fd, READ, () => {})).toThrow(/EBADF/);
  });

  test('one that Node is polling is refused', async () => {
    const { fd } = await socketPipe(TCP());
    expect(() => newManager().addFd(fd._handle.fd, READ, () => {})).toThrow(
      /Pass its socket instead/,
    );
  });
});
