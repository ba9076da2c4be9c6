import { formatExactDuration } from '../../../base/text/units.js';

/** The keys whose numbers are milliseconds. */
const DURATION = /^(ms|quiet|settle|throttle|jitter|delay|expectEvery|maxWait)$|timeout$|backoff$/i;

/** A resolved config as indented text, without what is empty. */
export function configText(value: unknown, key = ''): string {
  if (typeof value === 'number') {
    if (key === 'date') return new Date(value).toISOString();
    if (key === 'maxOutput' && value % 2 ** 10 === 0) return sizeText(value);
    return DURATION.test(key) ? formatExactDuration(value) : `${value}`;
  }
  if (typeof value !== 'object' || value === null) return `${value}`;
  if (Array.isArray(value) && !value.some(isObject))
    return `[${value.map((item) => (/^[\w./-]+$/.test(item) ? item : JSON.stringify(item))).join(', ')}]`;
  if (Array.isArray(value))
    return value.map((item) => `- ${indent(configText(item)).trimStart()}`).join('\n');
  return Object.entries(value)
    .filter(([, inner]) => inner !== null && !(isObject(inner) && Object.keys(inner).length === 0))
    .map(([name, inner]) => {
      const text = configText(inner, name);
      const isBlock = text.includes('\n') || (isObject(inner) && !text.startsWith('['));
      return isBlock ? `${name}:\n${indent(text)}` : `${name}: ${text}`;
    })
    .join('\n');
}

function sizeText(bytes: number): string {
  return bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20}MB` : `${bytes / 2 ** 10}KB`;
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function indent(text: string): string {
  return text.replace(/^/gm, '  ');
}
