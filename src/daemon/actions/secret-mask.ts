// Text is held here as latin1, a character for each byte, since output need not be UTF-8 and a chunk
// can end inside a character. Line breaks are left out of the comparison, so a value is found
// wherever it has been wrapped. Text without them is called flat.

import type { Variables } from '../settings/expand-variables.js';
import type { Values } from '../settings/kind.js';

type Span = [start: number, end: number];

const MASK = '***';
/** A shorter line of a value, such as a brace, says nothing and would be found everywhere. */
const SHORTEST_LINE = 4;
/** Any line may end as a value begins. Up to this much does not keep it from the log. */
const HARMLESS_START = 3;
const MAX_HELD_BREAKS = 65_536;

const flatten = (text: string) => text.replace(/[\r\n]+/g, '');

export interface HasSecrets {
  /** The names of variables whose values are secret. */
  readonly secrets?: readonly string[] | undefined;
  /** Those of them that the config's own `envFile` sets. */
  readonly secretValues?: Variables | undefined;
}

/** It adds nothing to a config that has none, as digests of those are stored. */
export function withSecretValues<Config extends HasSecrets>(
  config: Config,
  variables: Variables,
): Config {
  const named = Object.entries(variables).filter(([name]) => config.secrets?.includes(name));
  return named.length > 0 ? { ...config, secretValues: Object.fromEntries(named) } : config;
}

/** @param environment Variables beside those of the daemon and the config. */
export function secretsOf({ secrets, secretValues = {} }: HasSecrets, environment = {}): Secrets {
  return new Secrets(secrets, environment, process.env, secretValues);
}

/** The values of a job's `secrets`. */
export class Secrets {
  readonly #forms: readonly string[];

  constructor(names: readonly string[] = [], ...environments: Readonly<Record<string, unknown>>[]) {
    const values = environments.flatMap((variables) => names.map((name) => variables[name]));
    const forms = values.flatMap((value) => (typeof value === 'string' ? formsOf(value) : []));
    const flat = forms.map((form) => flatten(Buffer.from(form).toString('latin1')));
    this.#forms = [...new Set(flat)].filter(Boolean);
  }

  get isEmpty(): boolean {
    return this.#forms.length === 0;
  }

  mask(text: string): string {
    return this.isEmpty ? text : `${this.stream().end(Buffer.from(text))}`;
  }

  stream(): MaskedStream {
    return new MaskedStream(this.#forms);
  }
}

/** A value, and what programs commonly make of it before they print it. */
function formsOf(given: string): string[] {
  const value = Buffer.from(given.trim()).toString();
  const lines = value.split(/[\r\n]+/).map((line) => line.trim());
  return [
    value,
    value.replace(/\s+/g, ' '),
    JSON.stringify(value).slice(1, -1),
    encodeURIComponent(value),
    ...lines.filter(({ length }) => length >= SHORTEST_LINE),
  ];
}

/** Masks output as it comes. What may be the start of a value is held back until the rest shows. */
export class MaskedStream {
  readonly #forms: readonly string[];
  /** The start of a value, flat, as far as it has been let through. */
  #passed = '';
  #held = '';

  constructor(forms: readonly string[]) {
    this.#forms = forms;
  }

  push(chunk: Buffer): Buffer {
    return this.#forms.length === 0 ? chunk : this.#pass(chunk, false);
  }

  /** Lets go of what is held. If more comes after all, the rest of a value is still masked. */
  end(chunk: Buffer = Buffer.alloc(0)): Buffer {
    return this.#pass(chunk, true);
  }

  #pass(chunk: Buffer, isLast: boolean): Buffer {
    const text = this.#held + chunk.toString('latin1');
    const from = this.#passed.length;
    const flat = this.#passed + flatten(text);
    const open = Math.min(flat.length, ...this.#forms.map((form) => openStart(flat, form)));
    const holds =
      !isLast &&
      !(flat.length - open <= HARMLESS_START && text.endsWith('\n')) &&
      this.#held.length - flatten(this.#held).length < MAX_HELD_BREAKS;

    const offsetOf = offsetsIn(text, from);
    let cut = holds ? Math.max(open, from) : flat.length;
    let shown = '';
    let done = 0;
    for (const [start, end] of spansOf(flat, this.#forms, from)) {
      if (start >= cut) break;
      shown += text.slice(done, offsetOf(Math.max(start, from))) + MASK;
      done = offsetOf(end - 1) + 1;
      cut = Math.max(cut, end);
    }
    const rest = cut === flat.length ? text.length : offsetOf(cut);
    this.#held = text.slice(rest);
    this.#passed = flat.slice(open, cut);
    return Buffer.from(shown + text.slice(done, rest), 'latin1');
  }
}

/** Where the longest ending of the text starts that more text could make into the value. */
function openStart(flat: string, form: string): number {
  const first = form.charAt(0);
  let at = flat.indexOf(first, flat.length - form.length + 1);
  while (at >= 0 && !form.startsWith(flat.slice(at))) at = flat.indexOf(first, at + 1);
  return at < 0 ? flat.length : at;
}

/** Where the values are that end past `from`. They are in order, and those that overlap are joined. */
function spansOf(flat: string, forms: readonly string[], from: number): Span[] {
  const found: Span[] = [];
  for (const form of forms) {
    const earliest = from - form.length + 1;
    for (let at = flat.indexOf(form, earliest); at >= 0; at = flat.indexOf(form, at + 1))
      found.push([at, at + form.length]);
  }
  const spans: Span[] = [];
  for (const span of found.sort(([a], [b]) => a - b)) {
    const last = spans.at(-1);
    if (last && span[0] < last[1]) last[1] = Math.max(last[1], span[1]);
    else spans.push(span);
  }
  return spans;
}

/** Finds a character of the flat text in the text itself. It must be asked in rising order. */
function offsetsIn(text: string, first: number): (index: number) => number {
  let [index, offset] = [first - 1, -1];
  return (wanted) => {
    while (index < wanted) {
      const char = text[++offset];
      if (char !== '\n' && char !== '\r') index++;
    }
    return offset;
  };
}

/** The key that every action with an environment shares. */
export function secretsKey({ z, oneOrList }: Values) {
  const name = z
    .string()
    .regex(/^[A-Za-z_][\w.-]*$/, 'Expected the name of a variable, with no $, and not its value');
  return oneOrList(name)
    .optional()
    .describe('Variables whose values are masked in the log and the history.');
}
