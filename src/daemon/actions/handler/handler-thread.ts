import { now } from '../../../base/clock.js';
import { CancelledError, codeOf, LoadError, TimeoutError } from '../../../base/errors.js';
import {
  installationStamp,
  isLostToInstaller,
  wasReinstalled,
} from '../../../base/installation.js';
import { PassingSet } from '../../../base/passing-set.js';
import { formatDuration } from '../../../base/text/units.js';
import type { StreamName } from '../../../control/protocol/output-types.js';
import type { Outcome } from '../../../engine/runs/run.js';
import { type PendingTimer, runAtDeadline } from '../../../engine/time/timers.js';
import { type HandlerModule, WorkerLooper } from '../../../index.js';
import type { Attempt } from '../../runs/action.js';
import type { Output } from '../output.js';
import type { HandlerLog } from './handler-log.js';

export type LoadedHandler = ReturnType<typeof WorkerLooper.supervise>;
export type LoadedCode = Awaited<ReturnType<LoadedHandler['loadedCode']>>;

/** What became of an attempt on one thread. */
export type Ending = { readonly printed?: number | undefined } & (
  | { readonly kind: 'returned'; readonly value: unknown }
  | { readonly kind: 'threw'; readonly error: unknown }
  /** The class did not load, or the method missed a module, and loopd has been installed anew. */
  | { readonly kind: 'lacks code'; readonly error: unknown; readonly hasStarted: boolean }
  /** The thread was ended on purpose while the method ran. */
  | { readonly kind: 'cut short' }
  /** The method has not started and never will here, so another thread can have the attempt. */
  | { readonly kind: 'withdrawn' }
  | { readonly kind: 'stuck'; readonly reason: string }
);

interface Turn {
  readonly attempt: Attempt;
  readonly resolve: (ending: Ending) => void;
  /** Absent while the class is loading. */
  call?: ReturnType<LoadedHandler['call']>;
  /** Absent until it prints. */
  output?: Output;
  patience?: PendingTimer;
  /** Runs from the abort of its signal. */
  grace?: PendingTimer;
}

const LOADING_MS = 60_000;
const CLOSING_MS = 5000;
/** A short timeout says nothing of how long the handler's own events may take. */
const LEAST_PATIENCE_MS = 10_000;

/** One instance of a job's handler on a thread of its own, and the attempts that it has been given. */
export class HandlerThread {
  /** Rejects unless the class loads and has the method. */
  readonly loaded: Promise<LoadedHandler>;
  /** Once this is set, it takes no more attempts. It resolves when the thread is gone. */
  ending: Promise<void> | undefined;
  /** Absent until the first survey has ended. */
  code: LoadedCode | undefined;
  readonly #method: string;
  readonly #graceMs: number;
  readonly #log: HandlerLog;
  readonly #looper: WorkerLooper;
  readonly #installation = installationStamp();
  readonly #turns = new PassingSet<Turn>();
  #handler: LoadedHandler | undefined;
  #timedMethods: readonly string[] = [];
  #lastAnswerAt: number | undefined;
  #wasEnded = false;
  #isSurveyed = false;

  constructor(source: HandlerModule, method: string, graceMs: number, log: HandlerLog) {
    this.#graceMs = graceMs;
    this.#method = method;
    this.#log = log;
    this.#looper = new WorkerLooper({
      supervisor: {
        onOutput: (stream, chunk, call) => this.#onOutput(stream, chunk, call),
        onError: (where, message, details) => log.failed(where, message, details),
        onDropped: (count) => queueMicrotask(() => log.dropped(count, this.#timedMethods)),
      },
      onDeath: (error) => this.#onDeath(error),
    });
    this.loaded = this.#load(source);
    this.loaded.catch(() => this.#close(false, 0));
  }

  /** Never rejects. */
  perform(attempt: Attempt): Promise<Ending> {
    return new Promise((resolve) => {
      const turn: Turn = { attempt, resolve };
      this.#turns.add(turn);
      attempt.earlyEnd.whenAsked(() => this.#withdraw(turn) || this.#abort(turn));
      // By way of `loaded`, each attempt would outlive the young generation, and double the time of GC.
      if (this.#handler) return this.#send(turn, this.#handler);
      this.loaded.then(
        (handler) => this.#turns.has(turn) && this.#send(turn, handler),
        (error) =>
          this.#finish(
            turn,
            wasReinstalled()
              ? { kind: 'lacks code', error, hasStarted: false }
              : { kind: 'threw', error },
          ),
      );
    });
  }

  /** Brings `code` up to date with what the thread has imported. Never rejects. */
  async survey(): Promise<void> {
    if (!this.#handler) return;
    this.#isSurveyed = true;
    this.code = await this.#handler.loadedCode();
  }

  /** Lets the events that are due run first. */
  close(): Promise<void> {
    return this.ending ?? (this.#handler ? this.#close(true, CLOSING_MS) : this.#close(false, 0));
  }

  async #load(source: HandlerModule): Promise<LoadedHandler> {
    let limit: PendingTimer | undefined;
    const tooLate = new Promise<never>((_, reject) => {
      const message = `${source.module} did not load within ${formatDuration(LOADING_MS)}`;
      limit = runAtDeadline(LOADING_MS, () => reject(new LoadError(message)));
    });
    try {
      const ref = await Promise.race([this.#looper.spawn(source), tooLate]);
      ref.hasEvents(this.#method); // Throws if there is no such method.
      this.#handler = WorkerLooper.supervise(ref);
      // A survey occupies the thread for a moment, so a run that is waiting goes first.
      if (this.#turns.size === 0) void this.survey();
      return this.#handler;
    } finally {
      limit?.cancel();
    }
  }

  #send(turn: Turn, handler: LoadedHandler): void {
    const { event, timeout, startTimeout } = turn.attempt;
    const onStart = () => {
      turn.patience?.cancel();
      if (this.#turns.has(turn)) startTimeout();
    };
    turn.call = handler.call(this.#method, event, timeout === undefined ? undefined : onStart);
    if (timeout !== undefined) this.#limitWait(turn, Math.max(timeout, LEAST_PATIENCE_MS));
    const answer = (ending: Ending) => {
      this.#lastAnswerAt = now();
      this.#finish(turn, ending);
      if (!this.#isSurveyed) void this.survey();
    };
    turn.call.result.then(
      (value) => answer({ kind: 'returned', value }),
      (error) => {
        const isCutShort = this.#wasEnded && codeOf(error) === 'CLOSED';
        if (isCutShort) return answer({ kind: 'cut short' });
        if (!isLostToInstaller(error, this.#installation)) return answer({ kind: 'threw', error });
        answer({ kind: 'lacks code', error, hasStarted: true });
        void this.close(); // The next thread has the new files.
      },
    );
  }

  /** Waiting behind other runs has no limit, since each of those has its timeout. */
  #limitWait(turn: Turn, most: number, after = most): void {
    turn.patience = runAtDeadline(after, () => {
      const waited = this.#isRunning ? 0 : now() - (this.#lastAnswerAt ?? -Infinity);
      if (waited < most) this.#limitWait(turn, most, most - waited);
      else if (turn.call?.withdraw()) this.#giveUp(turn, most);
    });
  }

  #giveUp(turn: Turn, waited: number): void {
    const [event] = this.#looper.stats().running;
    const why = event ? `busy in ${event.handler}.${event.method}` : 'paused or blocked';
    const reason = `did not start within ${formatDuration(waited)}, because the handler was ${why}`;
    this.#finish(turn, { kind: 'stuck', reason });
    this.#end();
  }

  get #isRunning(): boolean {
    return [...this.#turns].some(({ call }) => call && !call.isWaiting());
  }

  /** Returns false if its method may have started. */
  #withdraw(turn: Turn): boolean {
    if (turn.call && !turn.call.withdraw()) return false;
    this.#finish(turn, { kind: 'withdrawn' });
    return true;
  }

  /** Asks a method to stop. The only way to make it is to end its thread. */
  #abort(turn: Turn): void {
    const { earlyEnd } = turn.attempt;
    if (turn.call?.abort(abortReason(earlyEnd.outcome))) {
      earlyEnd.onForced = () => this.#end();
      turn.grace = runAtDeadline(this.#graceMs, () => this.#endAfterGrace(turn));
    } else this.#end();
  }

  #endAfterGrace({ attempt }: Turn): void {
    if (this.ending) return;
    this.#log.warn(
      `run ${attempt.event.runId} did not stop within ${formatDuration(this.#graceMs)} of its ` +
        "signal (killTimeout), so the handler's thread is ended",
    );
    this.#end();
  }

  #finish(turn: Turn, ending: Ending): void {
    if (!this.#turns.delete(turn)) return;
    turn.patience?.cancel();
    turn.grace?.cancel();
    turn.attempt.earlyEnd.onAsked = turn.attempt.earlyEnd.onForced = undefined;
    turn.output?.end();
    turn.resolve(turn.output ? { ...ending, printed: turn.output.printed } : ending);
  }

  #onOutput(stream: StreamName, chunk: string | Uint8Array, id: number | undefined): void {
    const turn = id === undefined ? id : [...this.#turns].find(({ call }) => call?.id() === id);
    if (turn) turn.output ??= this.#log.outputOf(turn.attempt);
    if (turn?.output) turn.output.write(stream, Buffer.from(chunk));
    else this.#log.printed(stream, chunk);
  }

  #end(): void {
    this.#wasEnded = true;
    for (const turn of this.#turns) this.#withdraw(turn);
    void this.#close(false, 0);
  }

  #onDeath(error: Error): void {
    this.#log.warn(`${error.message}. The next run gets a new instance`);
    // A class that dies before it runs anything would have them go round for ever.
    const hasServed = this.#lastAnswerAt !== undefined || this.#isRunning;
    if (hasServed) for (const turn of this.#turns) this.#withdraw(turn);
    void this.#close(false, 0);
  }

  #close(drain: boolean, timeout: number): Promise<void> {
    if (this.ending) return this.ending;
    this.#timedMethods = this.#handler?.timedMethods ?? [];
    this.ending = this.#looper.close({ drain, timeout }).then(() => this.#log.flush());
    return this.ending;
  }
}

/** Only a timeout ends an attempt early as failed. */
function abortReason(outcome: Outcome | undefined): Error {
  const message = outcome?.reason ?? 'cancelled';
  return outcome?.state === 'failed' ? new TimeoutError(message) : new CancelledError(message);
}
