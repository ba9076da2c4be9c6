import { once } from 'node:events';
import { freePort } from '../../test/support/free-port.js';
import { launch, scratchFolder } from './scratch.js';

/** Starts a Redis that flushes before it answers, and resolves with its port. */
export async function startRedis() {
  const port = await freePort();
  const settings = { port, bind: '127.0.0.1', appendonly: 'yes', appendfsync: 'always', save: '' };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  const { stdout } = launch('redis-server', args, { cwd: scratchFolder() });
  for (let text = ''; !text.includes('Ready to accept'); ) text += await once(stdout, 'data');
  stdout.resume();
  return port;
}
