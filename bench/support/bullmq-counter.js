// As bullmq-worker.js, but each job adds its amount to its key's field in the hash "totals".
import { Worker } from 'bullmq';

const [port, concurrency, count] = process.argv.slice(2).map(Number);
const connection = { host: '127.0.0.1', port };
const worker = new Worker('job', add, { connection, concurrency, autorun: false });
const redis = await worker.getBackend().client;

// Awaiting this would cost a round trip and a flush of its own. It leaves in one packet with the
// job's end instead, and ahead of it, so it is on disk by the time that the job has completed.
async function add({ data: { key, amount } }) {
  const { stream } = redis;
  stream.cork();
  redis.hincrby('totals', key, amount);
  process.nextTick(() => stream.uncork());
}

let completed = 0;
worker.on('completed', () => ++completed % count === 0 && console.log('done'));
worker.run();
await worker.waitUntilReady();
console.log('ready');
