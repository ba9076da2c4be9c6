import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import type { Engine } from '../../engine/engine.js';
import { actionKindOf } from '../actions/action-kinds.js';
import type { DaemonLog } from '../log/daemon-log.js';
import type { Action } from '../runs/action.js';
import { KeyError } from '../settings/problems.js';
import type { Trigger, TriggerConfig } from '../triggers/trigger-kind.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';
import type { Job } from './job.js';
import { isEnabled, type JobConfig } from './job-config.js';

export interface PlanningParts {
  newJob(config: JobConfig): Job;
  readonly engine: Engine;
  readonly log: DaemonLog;
  /** What the daemon writes to, which must not set a job off. */
  readonly ownPaths: readonly string[];
}

export interface PlannedJob {
  readonly job: Job;
  readonly config: JobConfig;
  /** It is new, or its config is another. */
  readonly differs: boolean;
  /** Present if its action has another config, or other code. */
  action?: Action;
  /** All that it will have, by their config as JSON. */
  readonly triggers: Map<string, Trigger>;
}

/** The way from one config's jobs to the next's, with all that can fail behind it. */
export interface ReloadPlan {
  readonly jobs: readonly PlannedJob[];
  readonly removed: readonly Job[];
  /** Prepared, and not started. */
  readonly incoming: readonly Trigger[];
  readonly outgoing: readonly Trigger[];
}

/**
 * Loads new actions, and prepares new triggers beside the old ones. No job feels any of it, and if
 * it rejects, all of it has been undone.
 */
export async function planReload(
  current: ReadonlyMap<string, Job>,
  configs: readonly JobConfig[],
  { newJob, engine, log, ownPaths }: PlanningParts,
): Promise<ReloadPlan> {
  const undos: (() => unknown)[] = [];
  const jobs = configs.map((config): PlannedJob => {
    const old = current.get(config.name);
    const job = old ?? newJob(config);
    if (!old) undos.push(() => job.retire());
    return { job, config, differs: !isDeepStrictEqual(config, old?.config), triggers: new Map() };
  });
  const wanted = new Map(configs.map((config) => [config.name, ownTriggers(config)]));
  const outgoing = [...current].flatMap(([name, { triggers }]) =>
    [...triggers].filter(([key]) => !wanted.get(name)?.has(key)).map(([, trigger]) => trigger),
  );
  const incoming: Trigger[] = [];
  const others = [...current.values()].flatMap(({ triggers }) => [...triggers.values()]);
  const listening = new Serial();

  async function loadAction(planned: PlannedJob): Promise<void> {
    const { name, action: config } = planned.config;
    const old = current.get(name);
    if (isDeepStrictEqual(config, old?.config.action) && !old?.action?.hasChanged?.()) return;
    const action = await actionKindOf(config)
      .load(config, log.logger.child({ job: name }), engine)
      .catch(KeyError.at(['jobs', name, config.kind]));
    planned.action = action;
    undos.push(() => action.close());
  }

  async function prepareTrigger(job: Job, config: TriggerConfig): Promise<Trigger> {
    const kind = triggerKindOf(config);
    const trigger = await kind.prepare(config, {
      job,
      part: job.parts.of(kind),
      ownPaths,
      outgoing,
      others,
    });
    incoming.push(trigger);
    others.push(trigger);
    undos.push(() => trigger.close());
    return trigger;
  }

  try {
    await Promise.all(jobs.map(({ job }) => job.action?.survey?.()));
    for (const planned of jobs) await loadAction(planned);
    const preparing = jobs.flatMap(({ job, triggers }) =>
      [...(wanted.get(job.name) ?? [])].map(async ([key, config]) => {
        const blame = KeyError.at(['jobs', job.name, config.kind]);
        const prepare = () => prepareTrigger(job, config).catch(blame);
        const inTurn = () => (triggerKindOf(config).address ? listening.run(prepare) : prepare());
        triggers.set(key, job.triggers.get(key) ?? (await inTurn()));
      }),
    );
    await Promise.allSettled(preparing);
    await Promise.all(preparing);
  } catch (error) {
    for (const undo of undos.reverse())
      await Promise.resolve(undo()).catch((again) => log.trouble(messageOf(again)));
    throw error;
  }
  const removed = [...current.values()].filter(({ name }) => !wanted.has(name));
  return { jobs, removed, incoming, outgoing };
}

/** The triggers that this daemon arms. In a fleet, Redis fires the repeating ones. */
function ownTriggers(config: JobConfig): Map<string, TriggerConfig> {
  if (!isEnabled(config)) return new Map();
  const { triggers, fleetWide } = config;
  const own = triggers.filter(
    (trigger) => !(triggerKindOf(trigger).schedule && fleetWide.includes(trigger.kind)),
  );
  return new Map(own.map((trigger) => [JSON.stringify(trigger), trigger]));
}
