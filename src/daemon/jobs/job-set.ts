import { LoopdError } from '../../base/errors.js';
import { didYouMean } from '../../base/text/did-you-mean.js';
import type { Changes } from '../../control/protocol/protocol.js';
import type { Engine, EngineSettings } from '../../engine/engine.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { performerOf } from '../runs/performer-of.js';
import { keyed } from './event-key.js';
import { endedEvent, postFollowUp } from './follow-ups.js';
import { HandlerSet } from './handler-set.js';
import { Job } from './job.js';
import type { ClassConfig, FollowUpKey, JobConfig } from './job-config.js';
import { type PlanningParts, planReload, type ReloadPlan } from './reload-plan.js';
import { sharingOf } from './sharing.js';

export interface JobsConfig extends EngineSettings {
  readonly jobs: readonly JobConfig[];
  readonly handlers: readonly ClassConfig[];
}

/** The jobs that are running. */
export class JobSet {
  readonly handlers: HandlerSet;
  readonly #engine: Engine;
  readonly #planning: PlanningParts;
  #jobs = new Map<string, Job>();

  /** @param ownPaths What the daemon writes to, which must not set a job off. */
  constructor(engine: Engine, log: DaemonLog, ownPaths: readonly string[]) {
    const { history, executor } = engine;
    this.#engine = engine;
    this.handlers = new HandlerSet(engine, log);
    this.#planning = { engine, log, ownPaths, newJob: (config) => new Job(config, engine, log) };
    history.ending.connect((tx, run, followUps) => {
      if (run.state !== 'succeeded' && run.state !== 'failed') return;
      const targets = this.followersOf(run.job, run.state === 'failed' ? 'onFailure' : 'onSuccess');
      for (const target of targets)
        followUps.push({ job: target.name, run: postFollowUp(tx, target, endedEvent(run)).id });
    });
    executor.attempting.connect((name, events, over) => {
      for (const part of this.#jobs.get(name)?.parts.all ?? []) part.onAttempt(events, over);
    });
  }

  get all(): Job[] {
    return [...this.#jobs.values()];
  }

  find(name: string): Job | undefined {
    return this.#jobs.get(name.normalize());
  }

  get(name: string): Job {
    const job = this.find(name);
    if (job) return job;
    throw new LoopdError(
      'NOT_FOUND',
      `There is no job "${name}".${didYouMean(name, this.#jobs.keys())}`,
    );
  }

  followersOf(name: string, key: FollowUpKey): Job[] {
    const config: Partial<Pick<JobConfig, FollowUpKey>> | undefined = (
      this.find(name) ?? this.handlers.find(name)
    )?.config;
    return config?.[key]?.flatMap((target) => this.find(target) ?? []) ?? [];
  }

  /**
   * Applies all of the change or none. Triggers and actions that stay the same are not touched.
   * `beforeServing` is called once the jobs are in place, before any of their runs starts.
   */
  async apply(config: JobsConfig, beforeServing = () => {}): Promise<Changes> {
    const before = this.#jobs;
    const inFleet = [...config.handlers, ...config.jobs.filter(({ isShared }) => isShared)];
    this.#engine.keyHome.check(
      inFleet.map(({ name }) => name),
      sharingOf(config.jobs),
    );
    const handlers = await this.handlers.plan(config.handlers, config.jobs);
    const plan = await planReload(before, config.jobs, this.#planning).catch(async (error) => {
      await handlers.discard();
      throw error;
    });
    const closing = this.#commit(plan, config, beforeServing);
    handlers.commit();
    await Promise.all(closing);
    for (const job of plan.removed) {
      await job.retire();
      if (!this.handlers.find(job.name))
        this.#engine.executor.performers.install(job.name, undefined);
    }
    const names = plan.jobs
      .filter(({ differs, action }) => differs || action)
      .map(({ job }) => job.name);
    return {
      added: [...names.filter((name) => !before.has(name)), ...handlers.changes.added],
      changed: [...names.filter((name) => before.has(name)), ...handlers.changes.changed],
      removed: [...plan.removed.map(({ name }) => name), ...handlers.changes.removed],
    };
  }

  async disarm(): Promise<void> {
    const triggers = this.all.flatMap((job) => [...job.triggers.values()]);
    for (const job of this.all) job.triggers = new Map();
    await Promise.all(triggers.map((trigger) => trigger.close()));
    await Promise.all(this.all.map((job) => job.retire()));
  }

  /** It is not async, so no event can come in the middle of it. Returns what is left to wait for. */
  #commit(plan: ReloadPlan, settings: EngineSettings, beforeServing: () => void): unknown[] {
    const { jobs, removed, incoming, outgoing } = plan;
    const [engine, { logger }] = [this.#engine, this.#planning.log];
    const { performers } = engine.executor;
    const differing = jobs.filter(({ differs }) => differs);
    for (const { job } of differing)
      if (job.parts.all.filter((part) => part.beforeChange()).length > 0)
        performers.keep(job.name, job.origin);
    const closing = outgoing.map((trigger) => trigger.close());
    this.#jobs = new Map(jobs.map(({ job }) => [job.name, job]));
    for (const { job, triggers } of jobs) job.triggers = triggers;
    for (const { job, config, action, differs } of jobs) {
      if (action) {
        job.action = action;
        performers.install(
          job.name,
          keyed(performerOf(action, logger, engine.attempts), () => job.config.key),
        );
      }
      if (differs) job.configure(config);
      // New code alone leaves the job's guards and queues as they are.
      else if (action) performers.configure(config);
    }
    engine.configure(settings);
    beforeServing();
    for (const { job, config } of differing) {
      const hasRuledSlots = config.hasRules && config.schedules.length > 0;
      engine.serve(config, job.parts, hasRuledSlots ? (slot) => job.ruleSlot(slot) : undefined);
    }
    for (const { name } of removed) engine.retire(name);
    return [...closing, ...incoming.map((trigger) => trigger.start())];
  }
}
