// What the daemon uses of the Linux addon. It is not published.

export { checkResult, findAddon, whyNoAddon } from './addon.js';
export { KernelDateTimer } from './date-timer.js';
export { isBeingWritten } from './open-writers.js';
export { type Command, type Exit, findProgram, type Identity, quickSpawn } from './quick-spawn.js';
export { isRemote } from './remote-file-systems.js';
