export type { BackendName } from './backends/backend.js';
export { FsEvent, maskNames, type WatchEvent } from './fs-event.js';
export { FsEventHandler } from './fs-event-handler.js';
export { Notifier } from './notifier.js';
export { pathBytes } from './raw-names.js';
export { WatchManager, type WatchManagerOptions, type WatchOptions } from './watch-manager.js';
