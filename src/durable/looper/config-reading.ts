// The parser of configs takes tens of megabytes, so it is loaded on a thread that then ends.

import type { RedisConfig } from '../../engine/redis/redis-config.js';
import { type HandlerRef, WorkerLooper } from '../../index.js';
import type { FleetOptions } from './fleet-options.js';

/** What the daemon's reader of configs does for us. */
interface ConfigReader {
  findStateDir(config: string | undefined): Promise<string>;
  readQueue(given: FleetOptions, folder: string): RedisConfig;
}

async function withReader<T>(ask: (reader: HandlerRef<ConfigReader>) => Promise<T>): Promise<T> {
  const looper = new WorkerLooper();
  try {
    const module = new URL('config-reader.js', import.meta.url);
    return await ask(await looper.spawn<ConfigReader>({ module }));
  } finally {
    await looper.close();
  }
}

export function findStateDir(config: string | undefined): Promise<string> {
  return withReader((reader) => reader.call('findStateDir', config));
}

export function readFleet({ stalledAfter: time, ...rest }: FleetOptions): Promise<RedisConfig> {
  const options = { ...rest, stalledAfter: typeof time === 'number' ? `${time}ms` : time };
  return withReader((reader) => reader.call('readQueue', options, process.cwd()));
}
