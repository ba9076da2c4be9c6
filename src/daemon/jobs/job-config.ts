import type { JobSettings } from '../../engine/runs/job-settings.js';
import type { ActionConfig } from '../actions/action-kind.js';
import type { DebounceConfig } from '../policies/debounce.js';
import type { GuardValues } from '../policies/guards.js';
import type { HeartbeatConfig } from '../settings/heartbeat.js';
import type { TriggerConfig } from '../triggers/trigger-kind.js';

/** A job after loading: defaults filled in, paths absolute, durations in milliseconds. */
export interface JobConfig extends JobSettings {
  readonly description?: string;
  /** Its triggers are then not armed, and it has no `schedules`. */
  readonly enabled?: false;
  readonly triggers: readonly TriggerConfig[];
  /** The kinds of trigger, and `post`, whose runs go through Redis. */
  readonly fleetWide: readonly string[];
  /** It has a key, a guard or a policy that Redis applies to all its events. */
  readonly hasRules?: true;
  readonly action: ActionConfig;
  /** The template that gives each event its key. */
  readonly key?: string | undefined;
  readonly guards: GuardValues;
  readonly debounce: DebounceConfig | undefined;
  /** The name of a busy policy. Absent, it depends on the event. */
  readonly onBusy: string | undefined;
  /** The names of the jobs that follow its runs. */
  readonly onSuccess: readonly string[];
  readonly onFailure: readonly string[];
  readonly onRecovery: readonly string[];
  /** Those of `onFailure` that have `when: first`. */
  readonly onlyFirstFailure: readonly string[];
  /** A monitor's URLs, which are secrets. */
  readonly heartbeat: HeartbeatConfig | undefined;
  readonly expectEvery: number | undefined;
}

/** One of the config's `handlers`. Its class has the rest of its settings. */
export interface ClassConfig {
  readonly name: string;
  readonly module: string;
  readonly export: string | undefined;
  readonly args: readonly unknown[];
  readonly threads: number;
  readonly onFailure: readonly string[];
  readonly maxOutput: number;
  readonly secrets: readonly string[] | undefined;
}

export function isEnabled({ enabled }: JobConfig): boolean {
  return enabled !== false;
}

export const FOLLOW_UP_KEYS = ['onFailure', 'onSuccess', 'onRecovery'] as const;

export type FollowUpKey = (typeof FOLLOW_UP_KEYS)[number];
