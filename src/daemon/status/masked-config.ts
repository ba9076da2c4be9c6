// A job's config as it may be shown. Whatever could be a secret is masked, even if it is none.

import { actionKindOf } from '../actions/action-kinds.js';
import { isOneField } from '../actions/placeholder-syntax.js';
import type { JobConfig } from '../jobs/job-config.js';
import type { Variables } from '../settings/expand-variables.js';
import { maskedHeartbeat } from '../settings/heartbeat.js';
import type { KindWithKeys } from '../settings/kind.js';
import { triggerKindOf } from '../triggers/trigger-kinds.js';

const MASK = '***';
const SECRET_VARIABLE = /SECRET|TOKEN|PASS|KEY|CREDENTIAL|AUTH(?!OR(?!I))|DSN|HOOK|URL/i;
const URL_PATTERN = /\b([a-z][a-z\d+.-]*:\/\/)(?:[^\s/'"]*@)?([^\s/?#'"]+)([/?#][^\s'"]*)?/gi;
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

/** The longest first, since one may hold another. */
function secretValuesOf({ action }: JobConfig, ofConfig: Variables): string[] {
  const { secrets: names = [] } = action;
  return [process.env, ofConfig, ...(actionKindOf(action).variables?.(action) ?? [])]
    .flatMap((variables) => Object.entries(variables))
    .filter(([name]) => names.includes(name) || SECRET_VARIABLE.test(name))
    .flatMap(([, value]) =>
      typeof value === 'string' && value.length >= SHORTEST_SECRET ? value : [],
    )
    .sort((a, b) => b.length - a.length);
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
  const hostsOnly = value.replace(
    URL_PATTERN,
    (_, scheme, host, rest) => `${scheme}${host}${rest ? `/${MASK}` : ''}`,
  );
  return secrets.values.reduce((text, secret) => text.replaceAll(secret, MASK), hostsOnly);
}
