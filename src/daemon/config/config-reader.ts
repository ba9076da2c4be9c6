import { isListening } from '../../base/files/unix-socket.js';
import type { RedisConfig } from '../../engine/redis/redis-config.js';
import { statePaths } from '../../engine/store/state-paths.js';
import { EventHandler } from '../../index.js';
import { findConfig } from '../settings/find-config.js';
import type { ConfigProblem, KeyPath } from '../settings/problems.js';
import { followRunningLink } from '../state/state-folder.js';
import type { Config } from './config.js';
import { ConfigDocument } from './document.js';
import { loadConfig } from './load-config.js';
import { peekPaths } from './peek.js';
import { readQueue } from './queue/read-queue.js';

export class ConfigReader extends EventHandler {
  read(file: string): Config {
    return loadConfig(file);
  }

  /** For `DurableLooper.connect`, which has no parser of its own. */
  async findStateDir(config: string | undefined): Promise<string> {
    const file = findConfig(config);
    const linked = followRunningLink(file);
    const isThere = linked && (await isListening(statePaths(linked).socket).catch(() => true));
    return isThere ? linked : peekPaths(file).stateDir;
  }

  /** For `DurableLooper.open`, whose options take what `queue` takes. */
  readQueue(given: unknown, folder: string): RedisConfig {
    return readQueue(given, folder);
  }

  locate(file: string, path: KeyPath, message: string): ConfigProblem {
    return new ConfigDocument(file).problemAt(path, message);
  }
}
