import { once } from 'node:events';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { expect, test, vi } from 'vitest';
import { Channel, createChannel } from '../../../build/looper/wire/channel.js';
import { KIND, readAll } from '../../support/channels.js';
import { closing } from '../../support/scoped.js';

/** A channel whose port messages are held until the test hands them on, as Deno may hold them. */
function slowPort(ringWords) {
  const [nearEnd, farEnd] = createChannel(ringWords);
  const { port1: relay, port2: port } = new MessageChannel();
  const near = closing(new Channel(nearEnd));
  const far = closing(new Channel({ ...farEnd, port }));
  port.ref();
  return {
    far,
    relay,
    send: (value) => near.send(KIND, 0, 0, [value]),
    held: () => receiveMessageOnPort(farEnd.port)?.message,
    parked: () => new Promise((resolve) => far.park(resolve)),
  };
}

test('a frame waits for its value without spinning, and holds back those behind it', async () => {
  const { far, relay, send, held } = slowPort();
  for (const value of [1, /2/, 3]) send(value);
  expect(readAll(far)).toEqual([1]);
  expect([far.hasMore, far.awaitsMessage]).toEqual([false, true]);
  const wake = vi.fn();
  far.park(wake);
  send(4);
  await new Promise(setImmediate);
  expect([wake.mock.calls, readAll(far)]).toEqual([[], []]);
  relay.postMessage(held());
  await once(far.port, 'message');
  expect([wake.mock.calls.length, far.hasMore, far.awaitsMessage]).toEqual([1, true, false]);
  expect(readAll(far)).toEqual([/2/, 3, 4]);
});

test('values that overtake each other still meet their own frames', () => {
  const { far, relay, send, held } = slowPort();
  for (const value of [/1/, /2/]) send(value);
  const [first, second] = [held(), held()];
  relay.postMessage(second);
  expect(readAll(far)).toEqual([]);
  relay.postMessage(first);
  expect(readAll(far)).toEqual([/1/, /2/]);
});

test('new rings are waited for, in whatever order they come', async () => {
  const { far, relay, send, held, parked } = slowPort(16);
  const sent = Array.from({ length: 40 }, (_, i) => i);
  sent.forEach(send);
  const [first, second] = [held(), held()];
  relay.postMessage(second);
  const received = readAll(far);
  expect([received, far.hasMore, far.awaitsMessage]).toEqual([[0, 1, 2], false, true]);
  relay.postMessage(first);
  await parked();
  expect([...received, ...readAll(far)]).toEqual(sent);
});

test('a port that closes ends the wait for a value, which is reported as lost', async () => {
  const { far, relay, send, parked } = slowPort();
  for (const value of [/1/, 2]) send(value);
  expect(readAll(far)).toEqual([]);
  relay.close();
  await parked();
  expect(readAll(far)).toEqual([expect.objectContaining({ code: 'NOT_CLONEABLE' }), 2]);
  expect(far.awaitsMessage).toBe(false);
});

test('a port that closes ends the wait for a ring', async () => {
  const { far, relay, send, parked } = slowPort(16);
  for (let i = 0; i < 5; i++) send(i);
  readAll(far);
  relay.close();
  await parked();
  expect([readAll(far), far.hasMore, far.awaitsMessage]).toEqual([[], false, false]);
});
