import { Worker, type WorkerOptions, workerData } from 'node:worker_threads';
import { codeOf, InvalidArgumentError, LoadError, messageOf } from '../../base/errors.js';
import { runtime } from '../runtime/thread-runtime.js';
import { type Capacity, PROTOCOL_VERSION } from '../transport/protocol.js';
import type { ChannelEnd } from '../wire/channel.js';
import { workerEntry } from './import-module.js';
import { displayPath, loading } from './load-class.js';
import { currentToolchain, type Toolchain } from './toolchain.js';
import type { WorkerSettings } from './worker-settings.js';

export interface Launch {
  readonly name: string;
  readonly end: ChannelEnd;
  readonly capacity: Capacity;
  /** The first handler's module, which decides what copy of loopd serves the thread. */
  readonly firstModule: string;
  /** Whether the thread ends when its handler closes. */
  readonly alone: boolean;
  /** The memory in which the worker shows what its looper is doing. */
  readonly activity?: SharedArrayBuffer;
  /** Set by the worker just before it exits of its own accord. */
  readonly finished: Int32Array;
  /** Asks for the worker's output to be sent over the link. See worker-output.ts. */
  readonly unreadOutput?: Int32Array | undefined;
  /** Asks for the notices `failed` and `dropped`. */
  readonly isSupervised?: boolean;
}

export interface WorkerSetup extends Launch {
  readonly protocol: number;
  readonly owner: string;
  readonly root: string;
  readonly loadingAbove: readonly string[];
  readonly toolchain?: Toolchain | undefined;
  /** Set by the copy of loopd that serves the thread. */
  claimed?: boolean;
}

const DEEPEST_NESTING = 8;

/** How this thread was set up, if loopd started it. */
export const setup: WorkerSetup | undefined = workerData?.loopd;

/** Throws if spawning from `url` here would make threads without end. */
export function checkNotRecursive(url: string): void {
  const tooDeep = runtime.identity.name.split('.').length > DEEPEST_NESTING;
  if (!tooDeep && !loading.here.has(url) && !loading.above.includes(url)) return;
  throw new LoadError(
    `${displayPath(url)} spawns a handler from itself whenever it is loaded, and every worker ` +
      'loads it. Move the class to a module of its own, or spawn only "if (isMainThread)"',
  );
}

/** @throws InvalidArgumentError if Node refuses `execArgv`, or the NODE_OPTIONS in `env`. */
export function launchWorker(launch: Launch, settings: WorkerSettings): Worker {
  const { resourceLimits = {}, env, execArgv, argv, name, supervisor } = settings;
  const loopd: WorkerSetup = {
    ...launch,
    protocol: PROTOCOL_VERSION,
    owner: runtime.identity.name,
    root: runtime.identity.root,
    loadingAbove: [...loading.above, ...loading.here],
    toolchain: currentToolchain(),
  };
  // A data: URL keeps the module from taking itself for the program's main one, and is not
  // refused under an inherited --input-type.
  const source = `import ${JSON.stringify(workerEntry() ?? launch.firstModule)}`;
  const worker = startWorker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: { loopd },
    transferList: [launch.end.port],
    resourceLimits,
    env: env as WorkerOptions['env'],
    execArgv: execArgv && [...execArgv],
    // Node lists no script for a data: URL, and programs look for their arguments after one.
    argv: argv && ['[loopd worker]', ...argv],
    name,
    stdout: supervisor !== undefined,
    stderr: supervisor !== undefined,
  });
  // These carry what is printed before loopd has loaded there, and all that an older copy prints.
  for (const stream of supervisor ? (['stdout', 'stderr'] as const) : [])
    worker[stream].on('data', (chunk) => supervisor?.onOutput(stream, chunk));
  worker.unref();
  return worker;
}

function startWorker(entry: URL, options: WorkerOptions): Worker {
  try {
    return new Worker(entry, options);
  } catch (error) {
    if (codeOf(error) !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
    throw new InvalidArgumentError(
      `Expected execArgv and env to hold only options that a thread can have. ${messageOf(error)}`,
    );
  }
}
