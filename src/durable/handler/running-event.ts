import { LoopdError } from '../../base/errors.js';
import type { KeyChange } from '../../engine/runs/key-changes.js';

/** The event that a durable handler is running. */
export interface DurableEvent {
  /** That of its run. It is the same for every attempt, so other systems can tell a repeat by it. */
  readonly id: string;
  /** From 1. */
  readonly attempt: number;
  /** Is aborted at a timeout, a cancel or a stop. */
  readonly signal: AbortSignal;
}

/** One attempt at an event, and what it has asked for so far. @internal */
export class RunningEvent implements DurableEvent {
  readonly id: string;
  readonly attempt: number;
  readonly #waiting: readonly string[];
  readonly #changes: KeyChange[] = [];
  /** Made on demand, since it costs more than the rest of a quick event. */
  #controller: AbortController | undefined;

  /** @param waiting The methods for which its key has events waiting. */
  constructor(id: string, attempt: number, waiting: readonly string[]) {
    this.id = id;
    this.attempt = attempt;
    this.#waiting = waiting;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  get changes(): KeyChange[] {
    return this.#changes;
  }

  abort(reason: Error): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  /** The methods for which a key will have events waiting, if this event ends now. */
  waitingAfter(job: string, key: string): Set<string> {
    const methods = new Set(this.#waiting);
    for (const change of this.#changes) {
      if (change.job !== job || change.key !== key) continue;
      if (change.kind === 'post') methods.add(change.method);
      else if (change.kind === 'erase' || change.method === undefined) methods.clear();
      else if (change.tag === undefined) methods.delete(change.method);
    }
    return methods;
  }
}

/** @internal */
export function notInEvent(name: string): LoopdError {
  const where = 'Do this in a method or in onStart, and await all that it starts';
  return new LoopdError('WRONG_STATE', `${name} is not running an event. ${where}`);
}
