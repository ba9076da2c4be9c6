import { available } from './platform.js';
import { launch } from './processes.js';
import { tempFolder } from './scoped.js';
import { freePort } from './site.js';

export const hasRedis = available('Redis', 'redis-server', '--version');
export const PASSWORD = 'p@ss-hunter2';

/** A server of the test's own, which flushes every write to its append-only file. */
export async function startRedis() {
  const [port, dir] = [await freePort(), tempFolder()];
  const settings = {
    port,
    dir,
    bind: '127.0.0.1',
    requirepass: PASSWORD,
    appendonly: 'yes',
    appendfsync: 'always',
  };
  let server;
  const redis = {
    url: `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}`,
    async start() {
      server = launch(
        'redis-server',
        Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]),
      );
      await server.prints('Ready to accept connections');
    },
    async kill() {
      server.child.kill('SIGKILL');
      await server.ended;
    },
  };
  await redis.start();
  return redis;
}
