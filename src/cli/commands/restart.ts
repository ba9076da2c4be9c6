import { findConfig } from '../../daemon/config/find-config.js';
import { loadConfig } from '../../daemon/config/load-config.js';
import { codeOf } from '../../looper/errors.js';
import type { CommonOptions } from '../program.js';
import start from './start.js';
import stop from './stop.js';

export default async function restart(options: CommonOptions): Promise<void> {
  loadConfig(findConfig(options.config)); // A bad config must not cost the daemon that is running.
  await stop(options).catch((error) => codeOf(error) === 'NOT_RUNNING' || Promise.reject(error));
  await start(options);
}
