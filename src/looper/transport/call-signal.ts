// The `signal` on the argument of a call that its caller can abort. Most methods never look at it,
// so it is made when it is first read or aborted.

import { abortMirror, type Mirror, newMirror } from './shared-signals.js';

const SOURCE = Symbol('loopd.signal');

/** One getter for all, so that the arguments keep one shape. */
const SIGNAL: PropertyDescriptor = {
  configurable: true,
  get(this: { [SOURCE]: CallSignal }) {
    return this[SOURCE].signal;
  },
  // A method may already use the name for something of its own.
  set(this: object, value: unknown) {
    Object.defineProperty(this, 'signal', { value, writable: true, enumerable: true });
  },
};

export class CallSignal {
  #mirror: Mirror | undefined = undefined;

  /** Adds nothing enumerable, so the argument can still be copied, printed and posted. */
  constructor(argument: object) {
    Object.defineProperty(argument, SOURCE, { value: this });
    Object.defineProperty(argument, 'signal', SIGNAL);
  }

  get signal(): AbortSignal {
    this.#mirror ??= newMirror();
    return this.#mirror.controller.signal;
  }

  abort(reason: unknown): void {
    this.#mirror ??= newMirror();
    abortMirror(this.#mirror, reason);
  }
}
