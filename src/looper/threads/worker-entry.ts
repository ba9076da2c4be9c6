// The first module of a worker thread. Loading any copy of loopd starts serving the thread, so the
// handler's module goes first: its own copy is the one that its class works with.

import { importModule } from './import-module.js';
import { setup } from './launch.js';

// A failure is reported by the request to spawn, which imports the module again.
if (setup) await importModule(setup.firstModule).catch(() => {});
await import('../event-handler.js');
