// What the daemon needs of the worker that runs a job's handler, and a program does not.

import { fileURLToPath } from 'node:url';
import { type HandlerRef, targetOf } from '../handler-ref.js';
import { SharedHandlerState } from '../queue/shared-handler-state.js';
import { toPayload } from '../target.js';
import { Deadline } from '../time/deadline.js';
import type { Link } from '../transport/link.js';
import { OutgoingCall } from '../transport/outgoing-events.js';
import { Frame, type OwnerNotices } from '../transport/protocol.js';
import type { RemoteMailbox } from '../transport/remote-mailbox.js';
import { LoadedCode } from './loaded-code.js';
import type { OutputSink } from './worker-output.js';

const FIRST_TO_TELL_STARTS = 4;
const FIRST_TO_GIVE_SIGNALS = 5;
const FIRST_TO_LIST_MODULES = 5;
/** A thread that is blocked in a method does not answer. */
const LISTING_MS = 1000;

/** Where a spawned handler comes from, and the thread that it is on now. @internal */
export interface Placement {
  readonly url: string;
  thread(): { readonly link: Link; readonly launchedAt: number };
}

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
  /** What it prints is given with this. */
  id(): number;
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
  readonly #placement: Placement;
  readonly #codes = new WeakMap<object, LoadedCode>();

  constructor(ref: HandlerRef, placement: Placement) {
    this.#placement = placement;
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
   * The code that the handler's present thread has loaded. Each call gives the same object for one
   * thread, and adds what has been imported since, which takes that thread some tens of milliseconds.
   * If the thread is blocked, the files are added when it answers. Of one that has ended, or runs an
   * older copy of loopd, no more is learnt than the handler's own module. Never rejects.
   */
  async loadedCode(): Promise<LoadedCode> {
    const [{ url }, thread] = [this.#placement, this.#placement.thread()];
    const path = url.startsWith('file:') ? fileURLToPath(url) : undefined;
    const code = this.#codes.get(thread) ?? new LoadedCode(path, thread.launchedAt);
    this.#codes.set(thread, code);
    if ((this.#mailbox.address.revision ?? 0) >= FIRST_TO_LIST_MODULES) {
      await new Promise<void>((resolve) => {
        const patience = new Deadline(LISTING_MS, resolve);
        void thread.link.outbox
          .ask({ subject: undefined, role: 'background' }, 'listModules')
          .then(
            (paths) => void code.add(paths),
            () => {},
          )
          .then(() => {
            patience.cancel();
            resolve();
          });
      });
    }
    await code.add([]);
    return code;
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
      id: () => call.id,
      isWaiting: () => call.isWaiting,
      withdraw: () => call.withdraw(),
      abort: (reason) => call.abort(reason),
    };
  }
}
