import { JsonNumber } from '../../../base/text/json-text.js';
import { printable } from '../../../base/text/printable.js';
import type { Delivery } from './delivery.js';
import { SCHEMES } from './schemes.js';
import type { WebhookConfig } from './webhook-config.js';

const LONGEST_LABEL = 200;

/** Returns why `events` or `match` leaves the delivery out, if one does. */
export function whyFiltered(
  { scheme, events, match }: WebhookConfig,
  delivery: Delivery,
  event: string | undefined,
): string | undefined {
  if (!events && event !== undefined && event === SCHEMES[scheme].greeting)
    return `a ${event} only tries the hook (to run for it, name it in events)`;
  if (events && event === undefined) return 'it names no event (events)';
  if (events && !events.includes(event as string))
    return `its event is ${event}, not ${events.join(' or ')} (events)`;
  for (const [path, wanted] of Object.entries(match)) {
    const json = delivery.json();
    if (!json) return 'its body is not JSON (match)';
    const value = json.valueAt(path);
    if (value === undefined) return `its body has no ${path} (match)`;
    if (!wanted.some((text) => isSpeltAs(value, text)))
      return `its ${path} is ${show(value)}, not ${wanted.join(' or ')} (match)`;
  }
  return undefined;
}

/** A sender's text, made fit for a log and for a variable. */
export function asLabel(text: string): string {
  // A slice of a string would keep the whole of it in memory.
  return printable(Buffer.from(text.slice(0, LONGEST_LABEL)).toString());
}

function isSpeltAs(value: unknown, text: string): boolean {
  if (value instanceof JsonNumber) return value.equals(text);
  return (typeof value !== 'object' || value === null) && String(value) === text;
}

function show(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  const isObject = typeof value === 'object' && value !== null && !(value instanceof JsonNumber);
  return isObject ? 'an object' : asLabel(String(value));
}
