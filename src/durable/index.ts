/// <reference lib="esnext.disposable" preserve="true" />

import { defineUnshareable } from '../base/unshareable.js';
import { DurableHandler } from './handler/durable-handler.js';
import { DurableLooper } from './looper/durable-looper.js';
import { DurableRef } from './looper/durable-ref.js';

export { PermanentError } from '../base/errors.js';
export { DurableHandler } from './handler/durable-handler.js';
export type { PostOptions } from './handler/post-options.js';
export type { DurableEvent } from './handler/running-event.js';
export { DurableLooper, type DurableLooperOptions } from './looper/durable-looper.js';
export type { DurableEventHandle, DurableRef } from './looper/durable-ref.js';
export type { FleetOptions, RedisOptions } from './looper/fleet-options.js';

defineUnshareable(
  { DurableHandler, DurableLooper, DurableRef },
  'Pass a key instead, and open the same folder on that thread.',
);
