import { SHARE_ENV } from 'node:worker_threads';
import { invalid } from '../../base/argument-checks.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import type { Supervisor } from './supervision.js';

/** Heap and stack limits of a worker thread, as in Node's `Worker`. */
export interface ResourceLimits {
  readonly maxOldGenerationSizeMb?: number;
  readonly maxYoungGenerationSizeMb?: number;
  readonly codeRangeSizeMb?: number;
  readonly stackSizeMb?: number;
}

export interface WorkerSettings {
  readonly resourceLimits?: ResourceLimits | undefined;
  /**
   * The thread's whole `process.env`, or `SHARE_ENV` of `node:worker_threads` to share this
   * thread's. Default: a copy of this thread's.
   */
  readonly env?: Readonly<Record<string, string | undefined>> | symbol | undefined;
  /** Node's options for the thread. Default: those of this thread. */
  readonly execArgv?: readonly string[] | undefined;
  /** What the thread finds, as strings, in `process.argv.slice(2)`. */
  readonly argv?: readonly unknown[] | undefined;
  /** Shown in the thread's title in a debugger. */
  readonly name?: string | undefined;
  /** @internal */
  readonly supervisor?: Supervisor | undefined;
}

/** Whether a thread can have the options in `execArgv` shows only when Node starts it. @internal */
export function checkWorkerSettings(settings: WorkerSettings): void {
  const { env, execArgv, argv, name, resourceLimits } = settings;
  warnOfUnknownOptions('resourceLimits', resourceLimits, {
    maxOldGenerationSizeMb: true,
    maxYoungGenerationSizeMb: true,
    codeRangeSizeMb: true,
    stackSizeMb: true,
  });
  const isObject = typeof env === 'object' && !Array.isArray(env);
  if (env !== undefined && env !== SHARE_ENV && !isObject) {
    throw invalid('env', 'an object of variables, or SHARE_ENV', env);
  }
  const isFlags = Array.isArray(execArgv) && execArgv.every((flag) => typeof flag === 'string');
  if (execArgv !== undefined && !isFlags)
    throw invalid('execArgv', 'an array of strings', execArgv);
  if (argv !== undefined && !Array.isArray(argv)) throw invalid('argv', 'an array', argv);
  if (name !== undefined && typeof name !== 'string') throw invalid('name', 'a string', name);
}
