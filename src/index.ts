/// <reference lib="esnext.disposable" preserve="true" />

export {
  CancelledError,
  CloneError,
  ClosedError,
  DeadlockError,
  InvalidArgumentError,
  LoadError,
  LoopdError,
  QueueFullError,
  TimeoutError,
  UnsupportedError,
  WorkerDiedError,
} from './looper/errors.js';
export { EventHandler, EventHandler as event_handler } from './looper/event-handler.js';
export type { HandlerRef } from './looper/handler-ref.js';
export { Looper, type LooperOptions } from './looper/looper.js';
export type { PostedEvent } from './looper/queue/runner.js';
export type { CallOptions, CloseOptions, EventHandle } from './looper/target.js';
export type { HandlerClass, HandlerModule } from './looper/threads/handler-source.js';
export { LooperPool, type LooperPoolOptions } from './looper/threads/looper-pool.js';
export type { PoolRef } from './looper/threads/pool-ref.js';
export type { RestartOptions } from './looper/threads/restart-policy.js';
export { WorkerLooper, type WorkerLooperOptions } from './looper/threads/worker-looper.js';
export type { WaitOptions } from './looper/time/deadline.js';
