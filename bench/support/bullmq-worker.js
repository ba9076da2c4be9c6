// Takes the port, the concurrency and a count. Prints a line when it is ready, and one at that count.
import { Worker } from 'bullmq';

const [port, concurrency, count] = process.argv.slice(2).map(Number);
const connection = { host: '127.0.0.1', port };
const worker = new Worker('job', async () => {}, { connection, concurrency });
let completed = 0;
worker.on('completed', () => ++completed % count === 0 && console.log('done'));
await worker.waitUntilReady();
console.log('ready');
