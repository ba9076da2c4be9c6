import { LoopdError } from '../../base/errors.js';
import { didYouMean } from '../../base/text/did-you-mean.js';
import type { Changes } from '../../control/protocol/protocol.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { Engine, EngineSettings } from '../../engine/engine.js';
import type { Streak } from '../../engine/runs/streak.js';
import type { Transaction } from '../../engine/store/transaction.js';
import type { DaemonLog } from '../log/daemon-log.js';
import { OutputStore } from '../output/output-store.js';
import { leaderOf } from '../runs/leftovers.js';
import { performerOf, type Workplace } from '../runs/performer-of.js';
import type { Variables } from '../settings/expand-variables.js';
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
  readonly variables: Variables;
  /** Of all runs together. */
  readonly maxOutput: number;
}

/** The jobs that are running. */
export class JobSet {
  readonly handlers: HandlerSet;
  readonly output: OutputStore;
  /** Those of the config's own `envFile`. */
  variables: Variables = {};
  readonly #engine: Engine;
  readonly #planning: PlanningParts;
  readonly #workplace: Workplace;
  #jobs = new Map<string, Job>();

  /** @param ownPaths What the daemon writes to, which must not set a job off. */
  constructor(engine: Engine, log: DaemonLog, ownPaths: readonly string[], stateDir: string) {
    const { history, executor, attempts } = engine;
    this.output = new OutputStore(stateDir, log);
    engine.runs.dropped.connect((job, runs) => this.output.remove(job, runs));
    this.#workplace = {
      log: log.logger,
      privateFolder: stateDir,
      onProcess: (run, pid) => attempts.noteLeader(run, () => leaderOf(pid)),
      openOutput: (run, most) => this.output.open(run, most),
    };
    this.#engine = engine;
    this.handlers = new HandlerSet(engine, log);
    this.#planning = { engine, log, ownPaths, newJob: (config) => new Job(config, engine, log) };
    history.ending.connect((tx, run, followUps, inFleet) => {
      for (const [target, event] of this.#whatFollows(tx, run, inFleet))
        followUps.push({ job: target.name, run: postFollowUp(tx, target, event).id });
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
    this.output.maxBytes = config.maxOutput;
    const closing = this.#commit(plan, config, beforeServing);
    handlers.commit();
    this.variables = config.variables;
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

  #whatFollows(tx: Transaction, run: Run, inFleet: Streak | undefined): [Job, TriggerEvent][] {
    if (run.state !== 'succeeded' && run.state !== 'failed') return [];
    const job = this.find(run.job);
    const before = inFleet === undefined ? (job?.noteResult(tx, run) ?? null) : inFleet;
    const told = (targets: Job[], failures?: number) =>
      targets.map((target): [Job, TriggerEvent] => [target, endedEvent(run, failures)]);
    if (run.state === 'failed') {
      const hasHeard = ({ name }: Job) => before && job?.config.onlyFirstFailure.includes(name);
      return told(this.followersOf(run.job, 'onFailure').filter((target) => !hasHeard(target)));
    }
    const followers = told(this.followersOf(run.job, 'onSuccess'));
    if (before === null) return followers;
    return [...followers, ...told(this.followersOf(run.job, 'onRecovery'), before)];
  }

  /** It is not async, so no event can come in the middle of it. Returns what is left to wait for. */
  #commit(plan: ReloadPlan, settings: EngineSettings, beforeServing: () => void): unknown[] {
    const { jobs, removed, incoming, outgoing } = plan;
    const engine = this.#engine;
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
          keyed(performerOf(action, this.#workplace), () => job.config.key),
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
