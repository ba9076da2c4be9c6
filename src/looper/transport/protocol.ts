// The frames that two threads exchange. Both ends must agree on PROTOCOL_VERSION.
// The other end may be another copy of loopd, so the names of fields and commands are part of it.

import { BULK, type ChannelEnd } from '../wire/channel.js';

export const PROTOCOL_VERSION = 1;

/** Each kind, with what the frame's `a`, `b` and value hold. */
export const Frame = {
  /** route, _, payload */
  POST: BULK,
  /** route (negated if the caller may cancel), request, payload */
  CALL: 2,
  /** route, request, payload. Comes after a TIMING, and is answered when the event has ended. */
  SCHEDULE: 3,
  /** _, _, [first, dated, times, period, when it was posted] */
  TIMING: 4,
  /** _, _, when the next event was posted. Sent while delayed events are out, to order them. */
  STAMP: 5,
  /** whether the value is wrapped in a list, request, result */
  RESULT: 6,
  /** as RESULT, with what was thrown */
  FAILURE: 7,
  /** _, request or 0, [name, ...arguments] of one of the `Commands` */
  COMMAND: 8,
  /** whether the sender is busy, how many frames it has read, _ */
  STATUS: 9,
  /** route, request, payload. A post that is answered when it is over. */
  DELIVER: 10,
  /** _, _, [name, ...arguments] of one of the `Notices`. A copy that lacks it ignores it. */
  NOTICE: 11,
  /** _, request, _. The call returned a generator, whose items follow under the same request. */
  STREAM: 12,
  /** as RESULT, with what a generator yielded */
  ITEM: 13,
} as const;

export interface Capacity {
  readonly events: number;
  /** The limit on bytes, in the 32-bit words that weights are counted in. */
  readonly words: number;
}

/** Everything that another thread needs to post to a handler. */
export interface Address {
  readonly thread: string;
  readonly id: number;
  readonly className: string;
  readonly methods: readonly string[];
  /** The cells of its `SharedHandlerState`. */
  readonly board: Int32Array;
  readonly capacity: Capacity;
  /** The `REVISION` of the copy of loopd that serves it. */
  readonly revision?: number;
  /** The memory of its looper's `Activity`, on a worker. */
  readonly activity?: SharedArrayBuffer | undefined;
  /** How many of its events can overlap. From revision 4. */
  readonly concurrency?: number;
}

/** Where a worker finds a handler's class. */
export interface ClassLocation {
  readonly url: string;
  readonly name: string;
  /** Whether `name` is the name of the export, rather than that of the class. */
  readonly isExportName: boolean;
}

export interface SpawnRequest {
  readonly id: number;
  readonly location: ClassLocation;
  readonly args: readonly unknown[];
  /** After a restart, the cells of the `SharedHandlerState` that the handler had before. */
  readonly board?: Int32Array;
}

/** What every thread serves. */
export interface LinkCommands {
  /** Makes `route` stand for one method of one handler. Its events may take from a roll of tickets. */
  route(route: number, id: number, method: string, roll?: number): void;
  connect(thread: string, end: ChannelEnd): void;
  cancel(request: number): void;
  /** Is answered once the count of events taken has moved on from `taken`. */
  room(taken: number): Promise<void>;
  remove(id: number, method: string | undefined): void;
  pause(id: number, paused: boolean): void;
  idle(id: number): Promise<void>;
  /** Is answered when the handler has nothing due, and could start an event. From revision 1. */
  free(id: number): Promise<void>;
  close(id: number, drain: boolean): Promise<void>;
}

/** What a worker serves to the thread that started it. */
export interface HostCommands {
  spawn(order: SpawnRequest): Promise<Address>;
  shutDown(drain: boolean): void;
  /** The paths of the modules that the thread has loaded. From revision 5. */
  listModules(): string[];
}

export type Commands = LinkCommands & HostCommands;

/** One direction of a link between two workers. */
export interface TrackedEvents {
  readonly from: string;
  readonly to: string;
  readonly counters: SharedArrayBuffer;
  /** The memory of the receiver's `Activity`, if the sender started it. */
  readonly activity?: SharedArrayBuffer;
}

/** About events that are on their way, or queued. */
export interface EventNotices {
  /** The call that follows, with this request, goes ahead of the events that wait. */
  front(request: number): void;
  /** The start of the call that follows is to be told with `started`. From revision 4. */
  tellStart(request: number): void;
  /** From now on, the argument of each call on this route gets a `signal`. From revision 5. */
  giveSignals(route: number): void;
  /** Aborts the `signal` of such a call, which is still answered. From revision 5. */
  abortCall(request: number, reason: Error): void;
  /** The next events of this roll's routes take their tickets from `page`. */
  tickets(roll: number, page: Int32Array): void;
  /** Some of the handler's queued events have been recalled. */
  recalled(id: number): void;
  /** The handler will be closed soon. It drops its future events, and resumes. */
  windDown(id: number): void;
  /** Allows a stream this many more items. */
  pull(request: number, count: number): void;
}

/** About the AbortSignals that the sender has shared. */
export interface SignalNotices {
  abort(signal: string, reason: unknown): void;
  /** It has been collected, so it will never abort. */
  forgetSignal(signal: string): void;
}

/** About the ends of threads. */
export interface EndNotices {
  /** From the root. On Deno also to the root, from the thread that started it. */
  ended(thread: string): void;
  /** Asks for nothing but to be acknowledged. The root passes it on to every thread. */
  recheck(): void;
  /** To the root. */
  track(events: TrackedEvents): void;
  /** To the root, which prints it. */
  lost(error: Error): void;
}

/** About the calls that the receiver has made. */
export interface CallerNotices {
  /** Its method is about to be called. */
  started(request: number): void;
}

export type StreamName = 'stdout' | 'stderr';

/** From a worker to the thread that started it, if that has asked for them in its `Launch`. */
export interface OwnerNotices {
  /** `call` is the id of the supervised call that printed it, if one did. An older copy does not say. */
  printed(stream: StreamName, chunk: string | Uint8Array, call?: number): void;
  /** An error had nobody to be thrown to. `details` is what would have been printed of it. */
  failed(where: string, message: string, details: string): void;
  /** The close has dropped this many events that were posted on the worker. */
  dropped(count: number): void;
}

export type Notices = EventNotices & CallerNotices & SignalNotices & EndNotices & OwnerNotices;
