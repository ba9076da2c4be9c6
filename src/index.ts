/// <reference lib="esnext.disposable" preserve="true" />

import { defineUnshareable } from './base/unshareable.js';
import { Emitter } from './events/emitter.js';
import { EventBuffer } from './events/event-buffer.js';
import { EventStream } from './events/event-stream.js';
import { Debounce } from './events/guards/debounce.js';
import { OnceAtLeast } from './events/guards/once-at-least.js';
import { OncePerInterval } from './events/guards/once-per-interval.js';
import { OncePerNTimes } from './events/guards/once-per-n-times.js';
import { OncePerValue } from './events/guards/once-per-value.js';
import { Cell, Observable } from './events/observable.js';
import { Signal } from './events/signal.js';
import { SlotOwner } from './events/slot-owner.js';
import { Subscription } from './events/subscription.js';
import { Timer } from './events/timer.js';
import { Looper } from './looper/looper.js';
import { TimedEvent } from './looper/queue/timed-event.js';
import { LooperPool } from './looper/threads/looper-pool.js';
import { WorkerLooper } from './looper/threads/worker-looper.js';

export {
  CancelledError,
  CloneError,
  ClosedError,
  DeadlockError,
  InvalidArgumentError,
  LoadError,
  LoopdError,
  PermanentError,
  QueueFullError,
  TimeoutError,
  UnsupportedError,
  WorkerDiedError,
} from './base/errors.js';
export { Emitter } from './events/emitter.js';
export { EventBuffer } from './events/event-buffer.js';
export { Debounce, type DebounceOptions } from './events/guards/debounce.js';
export { OnceAtLeast } from './events/guards/once-at-least.js';
export { OncePerInterval } from './events/guards/once-per-interval.js';
export { OncePerLife } from './events/guards/once-per-life.js';
export { OncePerNTimes } from './events/guards/once-per-n-times.js';
export { OncePerValue } from './events/guards/once-per-value.js';
export { ToggleEvent } from './events/guards/toggle-event.js';
export { derived, Observable, type ReadonlyObservable } from './events/observable.js';
export type { Receiver } from './events/receiver.js';
export { type ConnectOptions, Signal } from './events/signal.js';
export { SlotOwner } from './events/slot-owner.js';
export type { SubscribeOptions, Subscription } from './events/subscription.js';
export { Timer } from './events/timer.js';
export { EventHandler, EventHandler as event_handler } from './looper/event-handler.js';
export type { HandlerRef } from './looper/handler-ref.js';
export { Looper, type LooperOptions } from './looper/looper.js';
export type { PostedEvent } from './looper/queue/runner.js';
export type { LooperStats, RunningEventStats } from './looper/runtime/activity.js';
export type { CallOptions, CloseOptions, EventHandle } from './looper/target.js';
export type { HandlerClass, HandlerModule } from './looper/threads/handler-source.js';
export {
  LooperPool,
  type LooperPoolOptions,
  type PoolStats,
} from './looper/threads/looper-pool.js';
export type { PoolRef } from './looper/threads/pool-ref.js';
export type { RestartOptions } from './looper/threads/restart-policy.js';
export { WorkerLooper, type WorkerLooperOptions } from './looper/threads/worker-looper.js';
export type { WaitOptions } from './looper/time/deadline.js';
export { transfer } from './looper/wire/transfer.js';

defineUnshareable(
  { Signal, Emitter, EventBuffer, EventStream, SlotOwner },
  'Pass a handler instead, and post to it.',
);
defineUnshareable(
  { Observable, ReadonlyObservable: Cell },
  'Pass its value instead, or a handler that owns it.',
);
defineUnshareable(
  { Timer, Subscription, EventHandle: TimedEvent },
  'Pass a handler that owns it instead.',
);
defineUnshareable(
  { Debounce, OnceAtLeast, OncePerInterval, OncePerNTimes, OncePerValue },
  'Pass a handler that owns it instead. Only OncePerLife and ToggleEvent can be shared.',
);
defineUnshareable({ Looper, WorkerLooper, LooperPool }, 'Pass a handler that runs on it instead.');
