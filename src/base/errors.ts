/**
 * The base of every error that loopd throws. `code` is stable; messages may be reworded.
 *
 * @example
 * try {
 *   await thumbnailer.call('resize', 'a.png', 64);
 * } catch (error) {
 *   if (!(error instanceof LoopdError)) throw error;
 *   console.error(error.code); // such as 'CLOSED'
 * }
 */
export class LoopdError extends Error {
  override name = 'LoopdError';
  readonly code: string;

  constructor(code: string, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/**
 * An argument is of the wrong kind or out of range.
 *
 * @example
 * new Looper({ capacity: -1 }); // throws InvalidArgumentError
 */
export class InvalidArgumentError extends LoopdError {
  override name = 'InvalidArgumentError';
  constructor(message: string) {
    super('INVALID_ARGUMENT', message);
  }
}

/**
 * The thing was closed before or during the operation.
 *
 * @example
 * await thumbnailer.close();
 * thumbnailer.postEvent('resize', 'a.png', 64); // throws ClosedError
 */
export class ClosedError extends LoopdError {
  override name = 'ClosedError';
  constructor(message: string, options?: { cause?: unknown }) {
    super('CLOSED', message, options);
  }
}

/**
 * The queue is at its capacity, so the event was refused.
 *
 * @example
 * const handler = new EventHandler().bindLooper(new Looper({ capacity: 1 }));
 * handler.postEvent(() => {});
 * handler.postEvent(() => {}); // throws QueueFullError; await handler.ready() first
 */
export class QueueFullError extends LoopdError {
  override name = 'QueueFullError';
  constructor(message: string) {
    super('QUEUE_FULL', message);
  }
}

/**
 * The operation's timeout passed.
 *
 * @example
 * thumbnailer.stop();
 * await thumbnailer.callWith({ timeout: 100 }, 'resize', 'a.png', 64); // rejects with TimeoutError
 */
export class TimeoutError extends LoopdError {
  override name = 'TimeoutError';
  constructor(message: string) {
    super('TIMEOUT', message);
  }
}

/**
 * The operation was called off. After an abort, `cause` is the signal's reason.
 *
 * @example
 * const controller = new AbortController();
 * const resizing = thumbnailer.callWith({ signal: controller.signal }, 'resize', 'a.png', 64);
 * controller.abort();
 * await resizing; // rejects with CancelledError
 */
export class CancelledError extends LoopdError {
  override name = 'CancelledError';
  constructor(message: string, options?: { cause?: unknown }) {
    super('CANCELLED', message, options);
  }
}

/**
 * A handler waited for something that can only happen after it stops waiting.
 *
 * @example
 * class Cache extends EventHandler {
 *   load(): void {}
 *   async refresh(): Promise<void> {
 *     await this.call('load'); // cannot start until refresh ends; use this.load()
 *   }
 * }
 * await new Cache().call('refresh'); // rejects with DeadlockError
 */
export class DeadlockError extends LoopdError {
  override name = 'DeadlockError';
  constructor(message: string) {
    super('DEADLOCK', message);
  }
}

/**
 * A value cannot be copied to another thread.
 *
 * @example
 * await using looper = new WorkerLooper();
 * await looper.spawn({ module: './parser.js' }, () => {}); // a function: rejects with CloneError
 */
export class CloneError extends LoopdError {
  override name = 'CloneError';
  constructor(message: string, options?: { cause?: unknown }) {
    super('NOT_CLONEABLE', message, options);
  }
}

/**
 * A worker thread could not load a handler's class.
 *
 * @example
 * await using looper = new WorkerLooper();
 * await looper.spawn({ module: './missing.js' }); // rejects with LoadError
 */
export class LoadError extends LoopdError {
  override name = 'LoadError';
  constructor(message: string, options?: { cause?: unknown }) {
    super('LOAD_FAILED', message, options);
  }
}

/**
 * A worker thread ended without being asked to. `cause` says how.
 *
 * @example
 * await using looper = new WorkerLooper({
 *   onDeath: (error: WorkerDiedError) => console.error(error.cause, error.eventsNotRun),
 * });
 */
export class WorkerDiedError extends LoopdError {
  override name = 'WorkerDiedError';
  /** How many events posted from this thread had not started. */
  readonly eventsNotRun: number;
  /** How many that the worker had posted to its own handlers had not started. */
  readonly ownEventsNotRun: number;

  constructor(cause: unknown, eventsNotRun: number, ownEventsNotRun = 0) {
    const own = ownEventsNotRun > 0 ? `, nor ${ownEventsNotRun} that it had posted to itself` : '';
    const lost = `${eventsNotRun} ${eventsNotRun === 1 ? 'event was' : 'events were'} not run`;
    super('WORKER_DIED', `The worker thread died (${messageOf(cause)}); ${lost}${own}`, { cause });
    this.ownEventsNotRun = ownEventsNotRun;
    this.eventsNotRun = eventsNotRun;
  }
}

/**
 * The platform, or this installation, lacks a feature. The message names the fix.
 *
 * @example
 * // On a worker thread, which signals do not reach:
 * setSignalHandler('SIGHUP', () => {}); // throws UnsupportedError
 */
export class UnsupportedError extends LoopdError {
  override name = 'UnsupportedError';
  constructor(message: string, options?: { cause?: unknown }) {
    super('UNSUPPORTED', message, options);
  }
}

/**
 * For a handler to throw when another attempt would be of no use. Its run fails at once, whatever
 * `retry` says.
 *
 * @example
 * if (amount < 0) throw new PermanentError('The amount is negative');
 */
export class PermanentError extends LoopdError {
  override name = 'PermanentError';
  constructor(message: string, options?: { cause?: unknown }) {
    super('PERMANENT', message, options);
  }
}

/** The text of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  try {
    return String((thrown as { message?: unknown } | undefined)?.message ?? thrown);
  } catch {
    return 'a value with no text';
  }
}

/** The `code` of whatever was thrown, such as `ENOENT`. */
export function codeOf(thrown: unknown): unknown {
  return (thrown as { code?: unknown } | undefined)?.code;
}
