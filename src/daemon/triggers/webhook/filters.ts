import { JsonNumber } from '../../../base/text/json-text.js';
import { printable } from '../../../base/text/printable.js';
import type { Delivery } from './delivery.js';
import { compileGlob, LONGEST_GLOBBED } from './glob.js';
import type { Wanted, WebhookConfig } from './webhook-config.js';

/** One of the values or globs that a path may have. */
interface Choice {
  readonly words: string;
  takes(value: unknown): boolean;
}

const LONGEST_LABEL = 200;

/** A webhook's `events` and `match`. */
export class Filters {
  readonly #events: readonly string[] | undefined;
  readonly #greeting: string | undefined;
  readonly #match: readonly (readonly [path: string, choices: readonly Choice[]])[];

  /** @param greeting See `Scheme.greeting`. */
  constructor({ events, match }: WebhookConfig, greeting: string | undefined) {
    this.#events = events;
    this.#greeting = greeting;
    this.#match = Object.entries(match).map(([path, wanted]) => [path, wanted.map(choiceOf)]);
  }

  /** Returns why they leave the delivery out, if they do. */
  whySkip(delivery: Delivery, event: string | undefined): string | undefined {
    const events = this.#events;
    if (!events && event !== undefined && event === this.#greeting)
      return `a ${event} only tries the hook (to run for it, name it in events)`;
    if (events && event === undefined) return 'it names no event (events)';
    if (events && !events.includes(event as string))
      return `its event is ${event}, not ${events.join(' or ')} (events)`;
    for (const [path, choices] of this.#match) {
      const json = delivery.json();
      if (!json) return 'its body is not JSON (match)';
      const value = json.valueAt(path);
      if (value === undefined) return `its body has no ${path} (match)`;
      if (choices.some(({ takes }) => takes(value))) continue;
      const wanted = choices.map(({ words }) => words).join(' or ');
      return `its ${path} is ${show(value)}, not ${wanted} (match)`;
    }
    return undefined;
  }
}

/** A sender's text, made fit for a log and for a variable. */
export function asLabel(text: string): string {
  // A slice of a string would keep the whole of it in memory.
  return printable(Buffer.from(text.slice(0, LONGEST_LABEL)).toString());
}

function choiceOf(wanted: Wanted): Choice {
  if (typeof wanted === 'string')
    return { words: wanted, takes: (value) => isSpeltAs(value, wanted) };
  const matches = compileGlob(wanted.glob);
  return {
    words: `like ${wanted.glob}`,
    takes: (value) =>
      (typeof value === 'string' || value instanceof JsonNumber) && matches(String(value)),
  };
}

function isSpeltAs(value: unknown, text: string): boolean {
  if (value instanceof JsonNumber) return value.equals(text);
  return (typeof value !== 'object' || value === null) && String(value) === text;
}

function show(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'string' && value.length > LONGEST_GLOBBED)
    return `a text of over ${LONGEST_GLOBBED} characters`;
  const isObject = typeof value === 'object' && value !== null && !(value instanceof JsonNumber);
  return isObject ? 'an object' : asLabel(String(value));
}
