// A job's config as it may be shown. Whatever could be a secret is masked, even if it is none.

import type { JobConfig } from '../jobs/job-config.js';
import { readEnvFile } from '../settings/env-file.js';

const MASK = '***';
/** All the text under these keys is masked. The names inside them are not. */
const SECRET_KEYS = new Set(['secrets', 'env', 'headers', 'json', 'body', 'stdin']);
const SECRET_VARIABLE = /SECRET|TOKEN|PASS|KEY|CREDENTIAL|AUTH(?!OR(?!I))|DSN|HOOK|URL/i;
const URL_PATTERN = /\b([a-z][a-z\d+.-]*:\/\/)(?:[^\s/'"]*@)?([^\s/?#'"]+)([/?#][^\s'"]*)?/gi;
const SHORTEST_SECRET = 4;

interface ActionSettings {
  readonly secrets?: string[];
  readonly env?: object;
  readonly envFiles?: string[];
  /** It only follows from the policies. */
  readonly batches?: boolean;
}

export function maskedConfig(job: JobConfig): Record<string, unknown> {
  const {
    name: _name,
    schedules: _schedules,
    fleetWide: _fleetWide,
    guards,
    triggers,
    action,
    ...policies
  } = job;
  // An action's `secrets` are the names of variables, where a webhook's are values.
  const { secrets: names = [], batches: _batches, ...settings } = action as ActionSettings;
  const values = secretValues(
    [process.env, settings.env ?? {}, ...(settings.envFiles ?? []).map(variablesIn)],
    names,
  );
  const shown = mask({ triggers, action: settings, ...guards, ...policies }, false, values);
  return { ...(shown as object), ...(names.length > 0 && { secrets: names }) };
}

function variablesIn(file: string): object {
  try {
    return readEnvFile(file, process.env);
  } catch {
    return {}; // Its runs say why.
  }
}

/** The longest first, since one may hold another. */
function secretValues(sources: readonly object[], names: readonly string[]): string[] {
  return sources
    .flatMap((variables) => Object.entries(variables))
    .filter(([name]) => names.includes(name) || SECRET_VARIABLE.test(name))
    .flatMap(([, value]) =>
      typeof value === 'string' && value.length >= SHORTEST_SECRET ? value : [],
    )
    .sort((a, b) => b.length - a.length);
}

function mask(value: unknown, isSecret: boolean, values: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => mask(item, isSecret, values));
  if (typeof value === 'object' && value !== null) {
    const maskField = ([key, inner]: [string, unknown]) => [
      key,
      mask(inner, isSecret || SECRET_KEYS.has(key), values),
    ];
    return Object.fromEntries(Object.entries(value).map(maskField));
  }
  if (typeof value === 'number') return isSecret ? MASK : value;
  if (typeof value !== 'string') return value;
  if (isSecret) return /^\{\w+\}$/.test(value) ? value : MASK;
  const hostsOnly = value.replace(
    URL_PATTERN,
    (_, scheme, host, rest) => `${scheme}${host}${rest ? `/${MASK}` : ''}`,
  );
  return values.reduce((text, secret) => text.replaceAll(secret, MASK), hostsOnly);
}
