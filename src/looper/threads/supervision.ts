// What the daemon needs of the worker that runs a job's handler, and a program does not.

import { type HandlerRef, targetOf } from '../handler-ref.js';
import { SharedHandlerState } from '../queue/shared-handler-state.js';
import { toPayload } from '../target.js';
import { OutgoingCall } from '../transport/outgoing-events.js';
import { Frame, type OwnerNotices } from '../transport/protocol.js';
import type { RemoteMailbox } from '../transport/remote-mailbox.js';
import type { OutputSink } from './worker-output.js';

const FIRST_TO_TELL_STARTS = 4;
const FIRST_TO_GIVE_SIGNALS = 5;

/** Hears what would be printed, or go untold. @internal */
export interface Supervisor {
  readonly onOutput: OutputSink;
  readonly onError: OwnerNotices['failed'];
  /** The thread has been closed before this many events that were posted on it had run. */
  onDropped(count: number): void;
}

/** @internal */
export interface SupervisedCall {
  readonly result: Promise<unknown>;
  /** Whether it is certain that the method has not started. */
  isWaiting(): boolean;
  /** Returns false if the method may have started. Otherwise it never will, nor `result` settle. */
  withdraw(): boolean;
  /** Aborts the `signal` of its argument. Returns false if the thread is too old to give one. */
  abort(reason: Error): boolean;
}

/** A handler that this thread has spawned. @internal */
export class SupervisedHandler {
  readonly #mailbox: RemoteMailbox;

  constructor(ref: HandlerRef) {
    this.#mailbox = targetOf(ref) as RemoteMailbox;
  }

  get className(): string {
    return this.#mailbox.address.className;
  }

  /** An older copy of loopd does not tell. */
  get concurrency(): number | undefined {
    return this.#mailbox.address.concurrency;
  }

  /** The methods that have delayed or repeated events pending. */
  get timedMethods(): string[] {
    const { board, methods } = this.#mailbox.address;
    const state = new SharedHandlerState(board);
    return methods.filter((_, i) => state.shows(i + 1, true));
  }

  /**
   * @param argument If it is an object, the method's copy gets a `signal` that is not enumerable.
   * @param onStart Is called when the method starts, or at once if the thread cannot tell that.
   */
  call(method: string, argument: unknown, onStart?: () => void): SupervisedCall {
    const { revision = 0 } = this.#mailbox.address;
    // Later, because a link can be read in the middle of a post.
    const tell = onStart && (() => queueMicrotask(onStart));
    let call: OutgoingCall;
    const result = new Promise((resolve, reject) => {
      call = new OutgoingCall(Frame.CALL, method, false, resolve, reject);
      call.hasSignal = revision >= FIRST_TO_GIVE_SIGNALS;
      if (revision >= FIRST_TO_TELL_STARTS) call.onStart = tell;
      else tell?.();
      this.#mailbox.sendKept(call, toPayload([argument]));
    });
    return {
      result,
      isWaiting: () => call.isWaiting,
      withdraw: () => call.withdraw(),
      abort: (reason) => call.abort(reason),
    };
  }
}
