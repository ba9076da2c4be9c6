import { isDeepStrictEqual } from 'node:util';
import { LoopdError, messageOf } from '../looper/errors.js';
import { timeline } from '../looper/time/timeline.js';
import type { Action } from './actions/action.js';
import { CommandAction } from './actions/command.js';
import { HandlerAction } from './actions/handler.js';
import type { JobConfig, TriggerConfig } from './config/config.js';
import { didYouMean } from './config/did-you-mean.js';
import { KeyError } from './config/problems.js';
import type { Changes } from './control/protocol.js';
import type { Core } from './core.js';
import { Job } from './job.js';
import type { Intake } from './queue/intake.js';
import type { RunQueue } from './queue/run-queue.js';
import type { Run } from './run.js';
import { armTrigger, type Trigger } from './triggers/trigger.js';

interface Entry {
  readonly job: Job;
  /** By their config, as JSON. */
  readonly triggers: Map<string, Trigger>;
}

type Undo = () => unknown;

/** The jobs that are running, and the way from one config's to the next's. */
export class JobSet {
  readonly #core: Core;
  readonly #intake: Intake;
  readonly #queues: readonly RunQueue[];
  readonly #ownPaths: readonly string[];
  #entries = new Map<string, Entry>();

  constructor(
    core: Core,
    intake: Intake,
    queues: readonly RunQueue[],
    ownPaths: readonly string[],
  ) {
    this.#core = core;
    this.#intake = intake;
    this.#queues = queues;
    this.#ownPaths = ownPaths;
    core.history.failing.connect((run) => this.#postFailure(run));
  }

  get all(): Job[] {
    return Array.from(this.#entries.values(), ({ job }) => job);
  }

  find(name: string): Job | undefined {
    return this.#entries.get(name.normalize())?.job;
  }

  get(name: string): Job {
    const job = this.find(name);
    if (job) return job;
    throw new LoopdError(
      'NOT_FOUND',
      `There is no job "${name}".${didYouMean(name, this.#entries.keys())}`,
    );
  }

  nextTime(name: string): number | undefined {
    const times = [...(this.#entries.get(name)?.triggers.values() ?? [])].flatMap(
      (trigger) => trigger.next?.() ?? [],
    );
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  /**
   * Applies all of the change or none. Triggers and actions that stay the same are not touched.
   * `beforeServing` is called once the jobs are in place, before any of their runs starts.
   */
  async apply(configs: readonly JobConfig[], beforeServing = () => {}): Promise<Changes> {
    const before = this.#entries;
    const wanted = new Map(configs.map((config) => [config.name, config]));
    const differing = configs.filter(
      (config) => !isDeepStrictEqual(config, before.get(config.name)?.job.config),
    );
    const { entries, actions } = await this.#prepare(wanted, differing);

    // Nothing can fail from here on.
    this.#entries = entries;
    beforeServing();
    for (const config of differing) {
      const action = actions.get(config.name);
      if (action) this.#core.executor.install(config.name, action);
      if (before.has(config.name)) this.get(config.name).configure(config);
      for (const queue of this.#queues) await queue.serve(config);
    }
    for (const [name, { job, triggers }] of before) {
      for (const [key, trigger] of triggers)
        if (!entries.get(name)?.triggers.has(key)) await trigger.close();
      if (entries.has(name)) continue;
      await job.retire();
      for (const queue of this.#queues) await queue.retire(name);
      this.#core.executor.install(name, undefined);
    }
    const names = differing.map(({ name }) => name);
    return {
      added: names.filter((name) => !before.has(name)),
      changed: names.filter((name) => before.has(name)),
      removed: [...before.keys()].filter((name) => !entries.has(name)),
    };
  }

  async disarm(): Promise<void> {
    const triggers = [...this.#entries.values()].flatMap((entry) => [...entry.triggers.values()]);
    for (const entry of this.#entries.values()) entry.triggers.clear();
    await Promise.all(triggers.map((trigger) => trigger.close()));
    await Promise.all(this.all.map((job) => job.retire()));
  }

  /**
   * Loads new actions, then arms new triggers beside the old ones, so that no event falls between.
   */
  async #prepare(wanted: ReadonlyMap<string, JobConfig>, differing: readonly JobConfig[]) {
    const undos: Undo[] = [];
    const actions = new Map<string, Action>();
    const entries = new Map<string, Entry>();
    try {
      for (const config of differing) {
        if (isDeepStrictEqual(config.action, this.find(config.name)?.config.action)) continue;
        const action = await this.#load(config);
        actions.set(config.name, action);
        undos.push(() => action.close());
      }
      await this.#freeSockets(wanted, undos);
      for (const [name, config] of wanted) {
        const old = this.#entries.get(name);
        const entry = {
          job: old?.job ?? new Job(config, this.#core, this.#intake),
          triggers: new Map<string, Trigger>(),
        };
        if (!old) undos.push(() => entry.job.retire());
        entries.set(name, entry);
      }
      const arming = [...wanted].flatMap(([name, config]) =>
        [...ownTriggers(config)].map(async ([key, each]) => {
          const { job, triggers } = entries.get(name) as Entry;
          const kept = this.#entries.get(name)?.triggers.get(key);
          const trigger = kept ?? (await this.#arm(each, job));
          triggers.set(key, trigger);
          if (!kept) undos.push(() => trigger.close());
        }),
      );
      await Promise.allSettled(arming);
      await Promise.all(arming);
      return { entries, actions };
    } catch (error) {
      for (const undo of undos.reverse())
        await Promise.resolve(undo()).catch((again) => this.#core.log.trouble(messageOf(again)));
      throw error;
    }
  }

  /** A socket cannot overlap with its replacement, which may want the same address. */
  async #freeSockets(wanted: ReadonlyMap<string, JobConfig>, undos: Undo[]): Promise<void> {
    for (const [name, { job, triggers }] of this.#entries) {
      const next = wanted.get(name);
      for (const [key, config] of ownTriggers(job.config)) {
        if (config.kind !== 'socket' || (next && ownTriggers(next).has(key))) continue;
        await triggers.get(key)?.close();
        triggers.delete(key);
        undos.push(async () => triggers.set(key, await this.#arm(config, job)));
      }
    }
  }

  async #load({ name, action }: JobConfig): Promise<Action> {
    if (action.kind === 'run') return new CommandAction(action);
    return HandlerAction.load(action, this.#core.log.logger.child({ job: name })).catch(
      KeyError.at(['jobs', name, 'handler']),
    );
  }

  #arm(config: TriggerConfig, job: Job): Promise<Trigger> {
    return armTrigger(config, job, this.#ownPaths).catch(
      KeyError.at(['jobs', job.config.name, config.kind]),
    );
  }

  #postFailure({ id, job, reason, exitCode, attempt, event }: Run): void {
    const name = this.find(job)?.config.onFailure;
    const target = name === undefined ? undefined : this.find(name);
    const payload = JSON.stringify({
      job,
      runId: id,
      reason,
      exitCode,
      attempts: attempt,
      event: event.type,
      path: event.path,
    });
    const failure = { type: 'failure', time: timeline.wallNow(), path: event.path, payload };
    try {
      target?.admit(failure, { source: 'post' });
    } catch (error) {
      if (!(error instanceof LoopdError)) throw error;
      target?.admit(failure, { source: 'post', skip: error.message });
    }
  }
}

/** The triggers that this daemon arms. In a fleet, Redis keeps the repeating ones. */
function ownTriggers({ triggers, fleetWide }: JobConfig): Map<string, TriggerConfig> {
  const own = triggers.filter(
    ({ kind }) => !((kind === 'cron' || kind === 'every') && fleetWide.includes(kind)),
  );
  return new Map(own.map((trigger) => [JSON.stringify(trigger), trigger]));
}
