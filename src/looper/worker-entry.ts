// The first module of a worker thread. Loading any copy of loopd starts serving the thread, so the
// handler's module goes first: its own copy is the one that its class works with.

import { workerData } from 'node:worker_threads';
import { importModule } from './threads/import-module.js';
import type { WorkerSetup } from './threads/launch.js';

const setup = workerData.loopd as WorkerSetup;
// Unless `write` has been replaced, pino passes the stream by for a buffer of its own, which is lost
// with a thread that crashes or is terminated.
if (setup.unreadOutput) process.stdout.write = process.stdout.write.bind(process.stdout);
// A failure is reported by the request to spawn, which imports the module again.
await importModule(setup.firstModule).catch(() => {});
// A thread that is already served may be ended at any moment, and Node leaks the descriptor of a
// module that it is opening just then.
if (!setup.claimed) await import('./event-handler.js');
