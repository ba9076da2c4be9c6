// The parser and the schema take 100 ms to load and tens of megabytes to keep, and a daemon needs
// them for a moment. So they are loaded on a thread that ends once the config has been read.

import type { HandlerRef } from '../../index.js';
import { WorkerLooper } from '../../index.js';
import { codeOf } from '../../looper/errors.js';
import type { Config } from './config.js';
import type { ConfigReader } from './config-reader.js';
import { ConfigError, type KeyPath } from './problems.js';

async function withReader<T>(use: (reader: HandlerRef<ConfigReader>) => Promise<T>): Promise<T> {
  const looper = new WorkerLooper();
  try {
    return await use(
      await looper.spawn<ConfigReader>({ module: new URL('config-reader.js', import.meta.url) }),
    );
  } catch (error) {
    throw codeOf(error) === 'BAD_CONFIG' ? new ConfigError((error as ConfigError).problems) : error;
  } finally {
    await looper.close();
  }
}

export function readConfig(file: string): Promise<Config> {
  return withReader((reader) => reader.call('read', file));
}

/** An error that points at a key, for a fault that showed only when the config was put to work. */
export async function blameKey(file: string, path: KeyPath, message: string): Promise<ConfigError> {
  const problem = await withReader((reader) => reader.call('locate', file, path, message)).catch(
    () => ({ file, key: path.join('.'), message }),
  );
  return new ConfigError([problem]);
}
