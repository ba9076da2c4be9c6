import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FloodWatch } from '../../../build/looper/runtime/flood-watch.js';
import { LinkPoller } from '../../../build/looper/runtime/link-poller.js';
import { Channel, createChannel } from '../../../build/looper/wire/channel.js';
import { KIND } from '../../support/channels.js';
import { closing } from '../../support/scoped.js';

// The layout of a ring is part of the protocol.
const SLEEPING = 32;
const [ASLEEP, DOZING] = [1, 2];

function flooded() {
  const watch = new FloodWatch();
  watch.noteRead(1000);
  return watch;
}

test('a thread dozes only after many frames, and for as long as that gathers more', () => {
  const watch = new FloodWatch();
  const dozesAfter = (count) => watch.noteRead(count) ?? watch.beginDoze(0);
  expect([10, 100, 10, 1, 10].map(dozesAfter)).toEqual([false, true, true, false, false]);
});

test('a thread that has answered does not doze', () => {
  expect([flooded().beginDoze(0), flooded().beginDoze(1)]).toEqual([true, false]);
});

test('a parked channel that dozes still asks to hear of the next post', () => {
  const end = createChannel()[0];
  const channel = closing(new Channel(end));
  channel.park(() => {});
  channel.doze(1);
  expect(new Int32Array(end.incoming.ring)[SLEEPING]).toBe(ASLEEP);
});

test('a frame that is no post ends a doze on another thread', async () => {
  const [nearEnd, farEnd] = createChannel();
  const near = closing(new Channel(nearEnd));
  const module = new URL('../../../build/looper/wire/channel.js', import.meta.url).href;
  const code = `import(${JSON.stringify(module)}).then(({ Channel }) => {
    const { parentPort, workerData } = require('node:worker_threads');
    parentPort.postMessage(new Channel(workerData).doze(Infinity));
  });`;
  const worker = new Worker(code, { eval: true, workerData: farEnd, transferList: [farEnd.port] });
  onTestFinished(() => worker.terminate());
  const woken = once(worker, 'message');
  const state = () => Atomics.load(new Int32Array(nearEnd.outgoing.ring), SLEEPING);
  await expect.poll(state).toBe(DOZING);
  near.send(KIND, 0, 0, 1);
  expect(await woken).toEqual([true]);
});

test.each([
  [true, 0],
  [false, 1],
])('if it is %s that a flooded thread has events to run, it dozes %i times', (hasEvents, dozes) => {
  const channel = closing(new Channel(createChannel()[0]));
  const doze = vi.spyOn(channel, 'doze');
  const poller = new LinkPoller();
  poller.add({ channel, hasWork: true });
  for (const framesRead of [1000, 0]) poller.spin(framesRead, false, hasEvents);
  expect(doze).toHaveBeenCalledTimes(dozes);
});
