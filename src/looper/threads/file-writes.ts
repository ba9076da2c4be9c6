// Knows whether a worker is still writing through `node:fs`.
//
// A logger such as pino writes one piece, and the next from its callback. A plain Worker lives until
// that is over. A worker of loopd ends in spite of its timers and sockets, and Node cannot be asked
// to tell those from a write, so the functions that such loggers call are wrapped.

import fs from 'node:fs';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { codeOf } from '../../base/errors.js';

const WRAPPED = ['mkdir', 'open', 'write', 'writev'] as const;
/** A write to a full pipe fails, and pino tries again after 100 ms. */
const RETRY_MS = 150;
/** Writing that never ends must not keep the thread for ever. */
const LONGEST_WAIT_MS = 5000;

type Callback = (...args: unknown[]) => unknown;

export class FileWrites {
  readonly #onOver: () => void;
  #underWay = 0;
  #limit: NodeJS.Timeout | undefined;
  #hasGivenUp = false;

  /** @param onOver Is called when a wait that `mustWait` has asked for is over. */
  constructor(onOver: () => void) {
    this.#onOver = onOver;
    for (const name of WRAPPED) Reflect.set(fs, name, this.#counted(fs[name] as Callback));
  }

  mustWait(): boolean {
    if (this.#underWay === 0 || this.#hasGivenUp) return false;
    this.#limit ??= setTimeout(() => this.#endWait(true), LONGEST_WAIT_MS);
    return true;
  }

  /** Allows the whole time again. */
  renew(): void {
    this.#hasGivenUp = false;
    this.#limit?.refresh();
  }

  #counted(original: Callback): Callback {
    const wrapper: Callback = (...args) => {
      const callback = args.at(-1);
      if (typeof callback !== 'function') return original(...args);
      const result = original(...args.slice(0, -1), (...results: unknown[]) => {
        // Not at once, so that there is no gap before the write that follows.
        if (codeOf(results[0]) === 'EAGAIN') setTimeout(this.#end, RETRY_MS);
        else setImmediate(this.#end);
        callback(...results);
      });
      this.#underWay++;
      return result;
    };
    // `promisify` looks for a symbol on it.
    return Object.defineProperties(wrapper, Object.getOwnPropertyDescriptors(original));
  }

  readonly #end = (): void => {
    if (--this.#underWay === 0) this.#endWait(false);
  };

  #endWait(hasGivenUp: boolean): void {
    this.#hasGivenUp = hasGivenUp;
    if (!this.#limit) return;
    clearTimeout(this.#limit);
    this.#limit = undefined;
    this.#onOver();
  }
}
