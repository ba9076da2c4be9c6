import { inspect } from 'node:util';
import type { Logger } from 'pino';
import { codeOf, messageOf } from '../../../base/errors.js';
import { type HandlerRef, WorkerLooper } from '../../../index.js';
import type { Action, Attempt } from '../../runs/action.js';
import type { Outcome } from '../../runs/run.js';
import { runAfter } from '../../time/timers.js';
import { Output } from '../output.js';
import { Secrets } from '../secret-mask.js';

export interface HandlerConfig {
  readonly kind: 'handler';
  readonly module: string;
  readonly export: string | undefined;
  readonly method: string;
  readonly maxOutput: number;
  /** The names of variables in the daemon's environment. */
  readonly secrets?: readonly string[];
}

/** Of a class that is known only by its module. */
type AnyMethods = Record<string, (...args: unknown[]) => unknown>;

const LONGEST_RESULT = 2048;
const LOADING_MS = 60_000;
const CLOSING_MS = 5000;

interface Instance {
  readonly looper: WorkerLooper;
  readonly handler: Promise<HandlerRef<AnyMethods>>;
}

/**
 * Calls a method of one instance on a worker thread. The only way to end a method early is to end
 * the thread; the next run then gets a new instance, as it does after a crash.
 */
export class HandlerAction implements Action {
  readonly #config: HandlerConfig;
  readonly #log: Logger;
  readonly #secrets: Secrets;
  readonly #output: Output;
  #instance: Instance | undefined;

  private constructor(config: HandlerConfig, log: Logger) {
    this.#config = config;
    this.#log = log;
    this.#secrets = new Secrets(config.secrets, process.env);
    this.#output = new Output(log, config.maxOutput, this.#secrets);
  }

  /** Rejects unless the class loads and has the method. */
  static async load(config: HandlerConfig, log: Logger): Promise<HandlerAction> {
    const action = new HandlerAction(config, log);
    await action.#current().handler;
    return action;
  }

  async perform({ event, newLog, earlyEnd }: Attempt): Promise<Outcome> {
    const instance = this.#current();
    // A thread's output cannot be told apart by run, so each run only renews the allowance.
    this.#output.renew();
    earlyEnd.onAsked = () => this.#discard(instance);
    try {
      const value = await (await instance.handler).call(this.#config.method, event);
      return {
        state: 'succeeded',
        result: value === undefined ? undefined : this.#forHistory(asText(value)),
      };
    } catch (error) {
      const wasEnded = this.#instance !== instance && codeOf(error) === 'CLOSED';
      if (wasEnded)
        return { state: 'interrupted', reason: 'its thread was ended for the sake of another run' };
      newLog().error({ err: this.#forLog(error) }, 'the handler threw');
      const stack = (error as Error | undefined)?.stack;
      return {
        state: 'failed',
        reason: this.#forHistory(messageOf(error)),
        output: stack && this.#forHistory(stack),
      };
    } finally {
      earlyEnd.onAsked = undefined;
    }
  }

  async close(): Promise<void> {
    await this.#instance?.looper.close({ timeout: CLOSING_MS });
    this.#output.end();
  }

  #forHistory(text: string): string {
    return this.#secrets.mask(text).slice(0, LONGEST_RESULT);
  }

  /** An error's other fields, such as the headers of a request, could hold a secret at any depth. */
  #forLog(error: unknown): unknown {
    if (this.#secrets.isEmpty) return error;
    const masked = new Error(this.#secrets.mask(messageOf(error)));
    masked.stack = this.#secrets.mask((error as Error | undefined)?.stack ?? '');
    return masked;
  }

  #current(): Instance {
    if (this.#instance) return this.#instance;
    const looper = new WorkerLooper({
      onOutput: (stream, chunk) => this.#output.write(stream, Buffer.from(chunk)),
      onDeath: (error) => {
        this.#log.warn(`${this.#secrets.mask(error.message)}. The next run gets a new instance`);
        this.#discard(instance);
      },
    });
    const giveUp = runAfter(LOADING_MS, () => this.#discard(instance));
    const source = { module: this.#config.module, export: this.#config.export };
    const handler = looper.spawn(source).then((ref) => {
      ref.hasEvents(this.#config.method); // Throws if there is no such method.
      return ref;
    });
    const instance = { looper, handler };
    void handler.catch(() => this.#discard(instance)).finally(() => giveUp.cancel());
    this.#instance = instance;
    return instance;
  }

  #discard(instance: Instance): void {
    if (this.#instance === instance) this.#instance = undefined;
    void instance.looper.close({ drain: false, timeout: 0 });
  }
}

function asText(value: unknown): string {
  if (typeof value === 'string') return value;
  try {
    return value instanceof Map || value instanceof Set ? inspect(value) : JSON.stringify(value);
  } catch {
    return inspect(value);
  }
}
