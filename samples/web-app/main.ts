import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { openShop, serve } from './app.js';

const { PORT = '3000', STATE_DIR = 'state' } = process.env;

const looper = await openShop({ stateDir: STATE_DIR });
const server = serve(looper).listen(Number(PORT), '127.0.0.1');
await once(server, 'listening');
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
await once(server.close(), 'close');
await looper.close();
