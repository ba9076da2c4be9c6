import type { Logger } from 'pino';
import { now } from '../../../base/clock.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import { asText, cutResult } from '../../../base/text/result-text.js';
import type { JobSettings } from '../../../engine/runs/job-settings.js';
import type { Outcome } from '../../../engine/runs/run.js';
import { DEFAULT_GRACE_MS } from '../../os/process-group.js';
import { restartCommand } from '../../os/supervisor.js';
import type { Action, Attempt } from '../../runs/action.js';
import { type Secrets, secretsOf } from '../secret-mask.js';
import { HandlerLog } from './handler-log.js';
import { type Ending, HandlerThread, type LoadedHandler } from './handler-thread.js';

export interface HandlerConfig {
  readonly kind: 'handler';
  readonly module: string;
  readonly export: string | undefined;
  readonly method: string;
  readonly maxOutput: number;
  /** The names of variables in the daemon's environment. */
  readonly secrets?: readonly string[];
  /** Absent if it is the default, as digests of the config are stored. */
  readonly killTimeout?: number;
}

/** The codes of a signal's reasons, and of the error in which Node wraps one. */
const ABORT_CODES: readonly unknown[] = ['TIMEOUT', 'CANCELLED', 'ABORT_ERR'];
/** How long a run waits for an installer to put loopd's files back. */
const RELOAD_MS = 2000;

/**
 * Calls a method of one instance on a worker thread. When that thread has crashed, or has been
 * ended to stop a method, the next run gets a new instance.
 */
export class HandlerAction implements Action {
  readonly waitsToStart = true;
  readonly #config: HandlerConfig;
  readonly #secrets: Secrets;
  readonly #log: HandlerLog;
  /** Its code is the version that the last reload, or the start, put to work. */
  readonly #first: HandlerThread;
  #thread: HandlerThread;
  /** Resolves when the threads before the present one are gone. */
  #formerThreads: Promise<unknown> = Promise.resolve();
  #class: Pick<LoadedHandler, 'className' | 'concurrency'> | undefined;
  /** So that a backlog does not start a thread for each of its runs. */
  #outage: { readonly outcome: Outcome; readonly until: number } | undefined;

  private constructor(config: HandlerConfig, log: Logger) {
    this.#config = config;
    this.#secrets = secretsOf(config);
    this.#log = new HandlerLog(log, config.maxOutput, this.#secrets);
    this.#first = this.#thread = this.#newThread();
  }

  /** Rejects unless the class loads and has the method. */
  static async load(config: HandlerConfig, log: Logger): Promise<HandlerAction> {
    const action = new HandlerAction(config, log);
    const { className, concurrency } = await action.#thread.loaded;
    action.#class = { className, concurrency };
    return action;
  }

  configure({ concurrency: wanted }: JobSettings): void {
    const { className, concurrency = Infinity } = this.#class ?? {};
    if (wanted <= concurrency) return;
    this.#log.warn(
      `the job has concurrency ${wanted}, but ${className || 'its class'} runs ${concurrency} at ` +
        `a time, so the other runs wait. Give the class "static concurrency = ${wanted}", or ` +
        "lower the job's",
    );
  }

  async perform(attempt: Attempt): Promise<Outcome> {
    this.#log.renew();
    for (;;) {
      if (this.#outage && now() < this.#outage.until) return this.#outage.outcome;
      const ending = await this.#current().perform(attempt);
      const early = attempt.earlyEnd.outcome;
      if (ending.kind === 'threw' && !(early && ABORT_CODES.includes(codeOf(ending.error))))
        attempt.newLog().error({ err: this.#forLog(ending.error) }, 'the handler threw');
      // After an abort, nothing that the method returns or throws counts.
      const outcome = early ?? this.#outcomeOf(ending);
      if (outcome) return ending.printed ? { ...outcome, printed: ending.printed } : outcome;
    }
  }

  async survey(): Promise<void> {
    await Promise.all(this.#threads.map((thread) => thread.survey()));
  }

  hasChanged(): boolean {
    return this.#threads.some(({ code }) => code?.hasChanged());
  }

  async close(): Promise<void> {
    await Promise.all([this.#formerThreads, this.#thread.close()]);
  }

  #outcomeOf(ending: Ending): Outcome | undefined {
    switch (ending.kind) {
      case 'returned': {
        const { value } = ending;
        const result = value === undefined ? undefined : this.#forHistory(asText(value));
        return { state: 'succeeded', result };
      }
      case 'threw': {
        const stack = (ending.error as Error | undefined)?.stack;
        const reason = this.#forHistory(messageOf(ending.error));
        // By its code, since the handler may have another copy of loopd.
        const isPermanent = codeOf(ending.error) === 'PERMANENT';
        return { state: 'failed', reason, output: stack && this.#forHistory(stack), isPermanent };
      }
      case 'lacks code':
        return this.#waitForCode(ending);
      case 'cut short':
        return { state: 'interrupted', reason: 'its thread was ended for the sake of another run' };
      case 'stuck':
        return { state: 'failed', reason: ending.reason };
      case 'withdrawn':
        return undefined;
    }
  }

  /** The run waits, and no failure is counted. `onInterrupt` has its say if the method had started. */
  #waitForCode({ error, hasStarted }: Extract<Ending, { kind: 'lacks code' }>): Outcome {
    const reason = this.#forHistory(
      `loopd's files have been replaced, and the handler did not load. If this lasts, run "${restartCommand()}". ${messageOf(error)}`,
    );
    if (hasStarted) return { state: 'interrupted', reason };
    const outcome = { state: 'interrupted', reason, retryAfter: RELOAD_MS } as const;
    this.#outage = { outcome, until: now() + RELOAD_MS / 2 };
    return outcome;
  }

  #forHistory(text: string): string {
    return cutResult(this.#secrets.mask(text));
  }

  /** An error's other fields, such as the headers of a request, could hold a secret at any depth. */
  #forLog(error: unknown): unknown {
    if (this.#secrets.isEmpty) return error;
    const masked = new Error(this.#secrets.mask(messageOf(error)));
    masked.stack = this.#secrets.mask((error as Error | undefined)?.stack ?? '');
    return masked;
  }

  #current(): HandlerThread {
    const { ending } = this.#thread;
    if (ending) {
      this.#formerThreads = this.#formerThreads.then(() => ending);
      this.#thread = this.#newThread();
      const warn = () => this.#warnIfChanged();
      void this.#thread.loaded.then(warn, warn);
    }
    return this.#thread;
  }

  get #threads(): HandlerThread[] {
    return [...new Set([this.#first, this.#thread])];
  }

  async #warnIfChanged(): Promise<void> {
    await this.#first.survey();
    if (!this.#first.code?.hasChanged()) return;
    this.#log.warn(
      "the handler's code has changed on disk, and its new thread has read the new code, so two " +
        'versions may be running. "loopd reload" brings all to one version',
    );
  }

  #newThread(): HandlerThread {
    const { module, export: name, method, killTimeout = DEFAULT_GRACE_MS } = this.#config;
    return new HandlerThread({ module, export: name }, method, killTimeout, this.#log);
  }
}
