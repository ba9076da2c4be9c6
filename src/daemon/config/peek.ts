import { dirname } from 'node:path';
import { statePaths } from '../../engine/store/state-paths.js';
import { resolvePath } from '../settings/find-config.js';
import { defaultStateDir } from '../state/state-folder.js';
import { ParsedFile } from './parsed-file.js';

/** Where a config keeps its state and its log, whatever is wrong with its jobs or included files. */
export function peekPaths(file: string): { stateDir: string; logFile: string; hasRedis: boolean } {
  const settings = (new ParsedFile(file).value() ?? {}) as {
    stateDir?: unknown;
    queue?: unknown;
    log?: { file?: unknown };
  };
  const absolute = (path: unknown) =>
    typeof path === 'string' ? resolvePath(dirname(file), path) : undefined;
  const stateDir = absolute(settings.stateDir) ?? defaultStateDir(file);
  return {
    stateDir,
    logFile: absolute(settings.log?.file) ?? statePaths(stateDir).log,
    hasRedis: settings.queue !== undefined,
  };
}
