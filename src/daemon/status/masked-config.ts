// A job's config as it may be shown. Whatever could be a secret is masked, even if it is none.

import { normalize } from 'node:path';
import { MASK, maskUrls, maskValues } from '../../base/text/masking.js';
import { actionKindOf } from '../actions/action-kinds.js';
import { isOneField } from '../actions/placeholder-syntax.js';
import type { JobConfig } from '../jobs/job-config.js';
import type { Variables } from '../settings/expand-variables.js';
import { maskedHeartbeat } from '../settings/heartbeat.js';
import type { KindWithKeys } from '../settings/kind.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';
import { decodeHookPath, escapeHookPath } from '../triggers/webhook/hook-path.js';

const SECRET_VARIABLE = /SECRET|TOKEN|PASS|KEY|CREDENTIAL|AUTH(?!OR(?!I))|DSN|HOOK|URL/i;
const SHORTEST_SECRET = 4;

interface Secrets {
  /** All the text under these keys is masked. The names inside them are not. */
  readonly keys: readonly string[];
  /** These are masked wherever they are. */
  readonly values: readonly string[];
}

/** @param variables Those of the config's own `envFile`. */
export function maskedConfig(job: JobConfig, variables: Variables = {}): Record<string, unknown> {
  const {
    name: _name,
    schedules: _schedules,
    fleetWide: _fleetWide,
    hasRules: _hasRules,
    isShared: _isShared,
    countsStreaks: _countsStreaks,
    guards,
    triggers,
    action,
    ...policies
  } = job;
  const kind = actionKindOf(action);
  const { secrets: names = [], secretValues: _, ...settings } = kind.shown?.(action) ?? action;
  const values = secretValuesOf(job, variables);
  const masked = (config: object, { secretKeys }: Pick<KindWithKeys, 'secretKeys'> = {}) =>
    mask(config, false, { keys: secretKeys?.resolved ?? [], values }) as object;
  return {
    triggers: triggers.map((trigger) => masked(trigger, triggerKindOf(trigger))),
    action: masked(settings, kind),
    ...masked({ ...guards, ...policies, heartbeat: maskedHeartbeat(job.heartbeat) }),
    ...(names.length > 0 && { secrets: names }),
  };
}

/** For what an action would do with one event, where most values are meant to be seen. */
export function maskedPreview(preview: object, job: JobConfig, ofConfig: Variables): object {
  const { variables = {} } = preview as { variables?: object };
  const own = Object.entries(variables).filter(([name]) => !name.startsWith('LOOPD_'));
  const { secrets: names = [] } = job.action;
  const keys = own
    .map(([name]) => name)
    .filter((name) => names.includes(name) || SECRET_VARIABLE.test(name));
  return mask(preview, false, { keys, values: secretValuesOf(job, ofConfig) }) as object;
}

/** The values of the job's secret variables that stand in a text. */
export function secretsIn(text: string, job: JobConfig, ofConfig: Variables): string[] {
  return secretValuesOf(job, ofConfig).filter((value) => text.includes(value));
}

/** For a text that is about no one job. */
export function withoutSecrets(text: string, ofConfig: Variables): string {
  return maskValues(text, secretValues([process.env, ofConfig], []));
}

function secretValuesOf({ action }: JobConfig, ofConfig: Variables): string[] {
  const ofAction = actionKindOf(action).variables?.(action) ?? [];
  return secretValues([process.env, ofConfig, ...ofAction], action.secrets ?? []);
}

function secretValues(sources: readonly object[], names: readonly string[]): string[] {
  const values = sources
    .flatMap((variables) => Object.entries(variables))
    .filter(([name]) => names.includes(name) || SECRET_VARIABLE.test(name))
    .flatMap(([, value]) => (typeof value === 'string' ? spellingsOf(value) : []));
  return [...new Set(values)].filter(({ length }) => length >= SHORTEST_SECRET);
}

/** A value that becomes part of a file's or a webhook's path is tidied on the way. */
function spellingsOf(value: string): string[] {
  const inFile = normalize(value.trim()).replace(/^(\.\.\/|~\/)+|\/$/g, '');
  const inHook = decodeHookPath(value.trim());
  return [value, inFile, inHook, escapeHookPath(inHook)];
}

function mask(value: unknown, isSecret: boolean, secrets: Secrets): unknown {
  if (Array.isArray(value)) return value.map((item) => mask(item, isSecret, secrets));
  if (typeof value === 'object' && value !== null) {
    const maskField = ([key, inner]: [string, unknown]) => [
      key,
      mask(inner, isSecret || secrets.keys.includes(key), secrets),
    ];
    return Object.fromEntries(Object.entries(value).map(maskField));
  }
  if (typeof value === 'number') return isSecret ? MASK : value;
  if (typeof value !== 'string') return value;
  if (isSecret) return /^\{\w+\}$/.test(value) || isOneField(value) ? value : MASK;
  return maskValues(maskUrls(value), secrets.values);
}
