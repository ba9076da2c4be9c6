import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { openShop, serve } from './app.js';

const { PORT = '3000', STATE_DIR = 'state', REDIS_URL, STALLED_AFTER } = process.env;

// With a Redis, any number of these share the accounts. Without one, they are in the folder.
const looper = await openShop({
  stateDir: STATE_DIR,
  redis: REDIS_URL,
  stalledAfter: STALLED_AFTER,
});
const server = serve(looper).listen(Number(PORT), '127.0.0.1');
await once(server, 'listening');
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
await once(server.close(), 'close');
await looper.close();
