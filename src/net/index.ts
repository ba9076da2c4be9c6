export type { Address } from './address.js';
export { Connection, connect, type ReadOptions } from './connection.js';
export { LimitError } from './limit-error.js';
export { type Listener, type ListenOptions, listen } from './listener.js';
