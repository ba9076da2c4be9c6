import { parentPort, workerData } from 'node:worker_threads';
import { echo, idOfBytes } from './work.js';

function idOf(message) {
  if (typeof message === 'number') return message;
  if (message instanceof Map) return message.get('id');
  return message instanceof Uint8Array ? idOfBytes(message) : message.id;
}

let sum = 0;
const roles = {
  tally() {
    parentPort.on('message', (message) => {
      if (message !== null) {
        sum += idOf(message);
        return;
      }
      parentPort.postMessage(sum);
      sum = 0;
    });
  },
  // Answers come in order, so they need no ids.
  echo: () => parentPort.on('message', (value) => parentPort.postMessage(echo(value))),
  async comlink() {
    const [{ expose }, { default: endpoint }] = await Promise.all([
      import('comlink'),
      import('comlink/dist/esm/node-adapter.mjs'),
    ]);
    expose({ echo }, endpoint(parentPort));
  },
};
await roles[workerData]();
