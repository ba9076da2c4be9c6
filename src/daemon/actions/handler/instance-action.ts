import { wallNow } from '../../../base/clock.js';
import { codeOf, InvalidArgumentError, messageOf } from '../../../base/errors.js';
import type { Engine } from '../../../engine/engine.js';
import type { Asked } from '../../../engine/runs/instances.js';
import type { Post } from '../../../engine/runs/key-changes.js';
import type { Outcome, Run } from '../../../engine/runs/run.js';
import type { Subscription } from '../../../index.js';
import type { Action, Attempt } from '../../runs/action.js';
import type { ActionConfig } from '../action-kind.js';

export interface InstanceConfig {
  readonly kind: 'handler';
  /** That of one of the config's `handlers`. */
  readonly name: string;
  readonly method: string;
}

const REFUSED_MS = 1000;

export function isInstanceConfig(config: ActionConfig): config is InstanceConfig {
  return config.kind === 'handler' && 'name' in config;
}

/** Whoever retries a run that has succeeded wants it done again. */
function postIdOf({ id, earlierAttempts = [] }: Run): string {
  return `${id} ${earlierAttempts.findLast(({ state }) => state === 'succeeded')?.attempt ?? 0}`;
}

/**
 * Posts each run to the instance of a durable handler that has the run's key, and ends as that event
 * does. The post has an id, so a later attempt finds the same event again and makes no other.
 */
export class InstanceAction implements Action {
  readonly onlyWaits = true;
  readonly waitsToStart = true;
  readonly #config: InstanceConfig;
  readonly #engine: Engine;
  readonly #encode: (args: unknown[]) => string;
  readonly #subscription: Subscription;
  #job: string | undefined;

  private constructor(config: InstanceConfig, engine: Engine, encode: (args: unknown[]) => string) {
    const { name: job, method } = config;
    this.#config = config;
    this.#engine = engine;
    this.#encode = encode;
    // A run that is given up takes its event with it.
    this.#subscription = engine.history.ending.connect((tx, run) => {
      const { job: own, id: tag, key, state, attempt } = run;
      if (own !== this.#job || key === undefined || attempt === 0) return;
      if (state !== 'succeeded')
        engine.instances.apply(tx, { kind: 'remove', job, key, method, tag });
      // The id would take memory in Redis for a month.
      else if (engine.redis)
        tx.afterCommit(() => engine.instances.forget([{ job, key, id: postIdOf(run) }]));
    });
  }

  static async load(config: InstanceConfig, engine: Engine | undefined): Promise<InstanceAction> {
    if (!engine)
      throw new InvalidArgumentError(
        `This job changes the stored state of ${config.name}, which a trial may not. Post it to a daemon instead`,
      );
    const { encodeValue } = await import('../../../durable/values/stored-values.js');
    const owner = `${config.name}.${config.method}`;
    return new InstanceAction(config, engine, (args) => encodeValue(args, 'the event', owner));
  }

  configure({ name }: { name: string }): void {
    this.#job = name;
  }

  async perform(attempt: Attempt): Promise<Outcome> {
    const { run } = attempt;
    const last = run.earlierAttempts?.at(-1)?.state;
    try {
      const asking = { triesAgain: last !== undefined && last !== 'interrupted' };
      const asked = await this.#engine.instances.ask(this.#postOf(attempt), asking);
      return await this.#outcomeOf(asked, attempt);
    } catch (error) {
      const [code, reason] = [codeOf(error), messageOf(error)];
      if (code === 'NOT_RUNNING')
        return { state: 'interrupted', reason: 'the daemon was stopped before its event had run' };
      if (code === 'STORE_FAILED' || code === 'QUEUE_FULL')
        return { state: 'interrupted', reason, retryAfter: REFUSED_MS };
      return { state: 'failed', reason, isPermanent: true };
    }
  }

  async close(): Promise<void> {
    this.#subscription.close();
  }

  #postOf({ run, event }: Attempt): Post {
    const { id, key } = run;
    const { name: job, method } = this.#config;
    if (key === undefined)
      throw new Error(
        `it has no key, to say which ${job} it is for. Give the job a key, or post with --key`,
      );
    const payload = this.#encode([event]);
    return { kind: 'post', type: 'job', job, key, method, payload, id: postIdOf(run), tag: id };
  }

  /** While the event waits for its retry, so does the run, and leaves its room to other keys. */
  #outcomeOf({ reply, follow, abort }: Asked, attempt: Attempt): Promise<Outcome> {
    const { earlyEnd, startTimeout } = attempt;
    let stopFollowing = () => {};
    return new Promise<Outcome>((resolve, reject) => {
      const giveUp = () => {
        const outcome = earlyEnd.outcome as Outcome;
        if (outcome.state !== 'interrupted') abort(`its run ${outcome.reason}`);
        resolve(outcome);
      };
      reply.then(({ state, reason, output, answer: result }) => {
        const why = state === 'cancelled' ? `its event was called off: ${reason}` : reason;
        resolve({ state, reason: why, output, result });
      }, reject);
      earlyEnd.onAsked = giveUp;
      if (earlyEnd.outcome) giveUp();
      stopFollowing = follow(({ state, at, reason }) => {
        if (state === 'running') startTimeout();
        const retryAfter = at - wallNow();
        if (state === 'delayed' && retryAfter > 0)
          resolve({ state: 'interrupted', reason, retryAfter });
      });
    }).finally(() => {
      stopFollowing();
      earlyEnd.workIsDone();
    });
  }
}
