// Turns one parsed job into a JobConfig, and reports what only shows when keys are seen together.

import { didYouMean } from '../../base/text/did-you-mean.js';
import type { ActionConfig, ActionKind, ActionSource } from '../actions/action-kind.js';
import { ACTION_KINDS, actionKindOf } from '../actions/action-kinds.js';
import { isInstanceConfig } from '../actions/handler/instance-action.js';
import { withSecretValues } from '../actions/secret-mask.js';
import type { JobConfig } from '../jobs/job-config.js';
import type { GuardValues } from '../policies/guards.js';
import { busyPolicyNamed, GUARD_KINDS } from '../policies/policy-kinds.js';
import type { JobSource } from '../settings/kind.js';
import type { TriggerConfig } from '../triggers/trigger-kind.js';
import { TRIGGER_KINDS, triggerKindOf } from '../triggers/trigger-kinds.js';
import { checkKeys } from './check-keys.js';
import { resolveFollowers } from './followers.js';
import { keysOf, type ParsedJob } from './job-schema.js';

export interface NamedJobSource extends JobSource {
  readonly jobNames: readonly string[];
  readonly limitNames: readonly string[];
  readonly handlerNames: readonly string[];
}

const HOUR = 3_600_000;

export function resolveJob(job: ParsedJob, source: NamedJobSource): JobConfig {
  const { name, hasRedis } = source;
  const { key, debounce, onBusy, timeout, onInterrupt, heartbeat, expectEvery } = job;
  const {
    attempts,
    backoff,
    maxBackoff = Math.max(backoff, HOUR),
  } = job.retry ?? { attempts: 1, backoff: 0 };
  const { description, enabled = true } = job;
  checkModifiers(source);
  const triggers = TRIGGER_KINDS.flatMap((kind) => kind.resolve(job, source));
  const guards = Object.fromEntries(
    GUARD_KINDS.filter(({ key }) => job[key]).map(({ key }) => [key, job[key]]),
  );
  const fleet = hasRedis ? resolveFleet(job, triggers, guards, source) : { fleetWide: [] };
  const action = resolveAction(job, {
    ...source,
    batchedBy: batchedBy(job),
    hasManyPaths: hasManyPaths(triggers) && !key?.includes('{path}'),
    lacksKey: key === undefined && triggers.length > 0,
  });
  const schedules = triggers.flatMap((trigger) => {
    const schedule = triggerKindOf(trigger).schedule?.(trigger);
    return schedule ? { eventType: trigger.kind, definition: trigger, ...schedule } : [];
  });
  if (schedules.some(({ runsEverySlot }) => runsEverySlot)) checkKeepsSlots(job, source);
  const usual = !source.keys.includes('concurrency') && actionKindOf(action)?.concurrency?.(action);
  checkKeys(job, triggers, isInstanceConfig(action), source);
  return {
    name,
    ...(description && { description }),
    ...(!enabled && { enabled }),
    triggers,
    action,
    ...(key !== undefined && { key }),
    guards,
    ...fleet,
    isShared: fleet.fleetWide.length > 0,
    schedules: enabled ? schedules : [],
    debounce,
    concurrency: usual || job.concurrency,
    limit: resolveLimit(job, source),
    onBusy,
    timeout,
    onInterrupt,
    ...resolveFollowers(job, source),
    heartbeat,
    // Nothing is expected of a job that is switched off.
    expectEvery: enabled ? expectEvery : undefined,
    retry: { attempts, backoff, maxBackoff },
  };
}

function checkKeepsSlots({ debounce, onBusy = 'queue' }: ParsedJob, { report }: JobSource): void {
  const clash = 'catchUp: all gives each slot a run of its own, and this would not. Remove one';
  if (debounce) report(clash, 'debounce');
  if (onBusy !== 'queue') report(clash, 'onBusy');
}

function resolveLimit(job: ParsedJob, { limitNames, report }: NamedJobSource): string | undefined {
  const limit = job.limit?.normalize();
  if (limit === undefined || limitNames.includes(limit)) return limit;
  const fix = /^\d+$/.test(limit)
    ? ' This takes the name of one of the limits. For a number of runs, use concurrency'
    : didYouMean(limit, limitNames) || ' Add it to limits, at the top of the file';
  report(`There is no limit "${limit}".${fix}`, 'limit');
  return undefined;
}

/** A key such as `timezone` needs a trigger that it modifies. */
function checkModifiers({ keys, report }: JobSource): void {
  for (const key of keys) {
    const kinds = TRIGGER_KINDS.filter((kind) => keysOf(kind).includes(key));
    const needs = kinds.map((kind) => kind.key).reverse();
    if (needs.length > 0 && !needs.some((needed) => keys.includes(needed)))
      report(`This has no effect without ${needs.join(' or ')}. Add that, or remove this`, key);
  }
}

function resolveAction(job: ParsedJob, source: ActionSource): ActionConfig {
  const { keys, report } = source;
  const given = ACTION_KINDS.filter(({ key }) => keys.includes(key));
  const either = (kinds: readonly ActionKind[]) => kinds.map(({ key }) => key).join(' or ');
  const kind = given.at(-1);
  if (!kind) {
    report(`This job has no action. Add ${either(ACTION_KINDS)}`);
    return { kind: 'none' };
  }
  if (given.length > 1) report(`A job has one action. Remove ${either(given)}`, kind.key);
  for (const key of keys) {
    const owners = ACTION_KINDS.filter((other) => other.key !== key && keysOf(other).includes(key));
    if (owners.length > 0 && !owners.includes(kind))
      report(`This applies to ${either(owners)}, not to ${kind.noun}. Remove it`, key);
  }
  // Without a config, the schema has reported why.
  return withSecretValues(kind.resolve(job, source) ?? { kind: 'none' }, source.variables);
}

function batchedBy({ debounce, onBusy }: ParsedJob): ActionSource['batchedBy'] {
  if (debounce) return { key: 'debounce', setting: 'debounce' };
  const makesBatches = onBusy !== undefined && busyPolicyNamed(onBusy).makesBatches;
  return makesBatches ? { key: 'onBusy', setting: `onBusy: ${onBusy}` } : undefined;
}

function hasManyPaths(triggers: readonly TriggerConfig[]): boolean {
  const withPaths = triggers.filter((trigger) => triggerKindOf(trigger).onlyPath);
  const paths = new Set(withPaths.map((trigger) => triggerKindOf(trigger).onlyPath?.(trigger)));
  return paths.size > 1 || paths.has(undefined);
}

/** A key, a guard or a policy must see all of its job's events, so they are all in Redis or all here. */
function resolveFleet(
  job: ParsedJob,
  triggers: readonly TriggerConfig[],
  guards: GuardValues,
  { report }: JobSource,
): Pick<JobConfig, 'fleetWide' | 'hasRules'> {
  const kinds = [...new Set(triggers.map(triggerKindOf))];
  const shared = kinds.filter(
    ({ fleetWide }) => fleetWide === 'always' || (job.shared && fleetWide === 'if shared'),
  );
  const sharedKeys = shared.map(({ key }) => key);
  const repeating = shared.filter(({ schedule }) => schedule).length;
  const defaultFor = job.onBusy && busyPolicyNamed(job.onBusy).isDefaultFor;
  const isDefault =
    defaultFor === 'repeating'
      ? repeating > 0 && repeating === shared.length
      : defaultFor === 'others' && repeating === 0;
  const rules = [
    ...(job.key ? ['key'] : []),
    ...(job.debounce ? ['debounce'] : []),
    ...Object.keys(guards),
    ...(job.onBusy && !isDefault ? ['onBusy'] : []),
  ];
  if (rules.length === 0)
    return { fleetWide: defaultFor === 'repeating' ? sharedKeys : [...sharedKeys, 'post'] };
  const local = kinds.filter((kind) => !shared.includes(kind));
  if (local.length > 0 && shared.length === 0) return { fleetWide: [] };
  const here = local.map(({ key }) => key).join(' and ');
  const canShare = local.every(({ fleetWide }) => fleetWide === 'if shared');
  const fix = canShare ? 'Add shared: true, or make two jobs' : 'Make two jobs';
  for (const key of local.length > 0 ? rules : [])
    report(
      `This cannot hold for both ${sharedKeys.join(' and ')} runs, which go through Redis, and ${here} runs, which stay on one machine. ${fix}`,
      key,
    );
  return { fleetWide: [...sharedKeys, 'post'], hasRules: true };
}
