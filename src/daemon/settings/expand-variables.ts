// Replaces `${NAME}` and its forms, for a config and for an envFile. The expanders on npm also take
// `$NAME`, which is text here, and pass over a form that they do not know.

export type Variables = Readonly<Record<string, string | undefined>>;

/** Why a reference has no value. The text may be a secret, so the caller chooses what to show. */
export type VariableFault =
  | { readonly kind: 'unset'; readonly name: string }
  | { readonly kind: 'required'; readonly message: string }
  | { readonly kind: 'form'; readonly name: string | undefined; explain(name: string): string };

export interface Expansion {
  lookUp(name: string): string | undefined;
  /** If it returns, the reference stays as it is written. */
  onFault(fault: VariableFault): void;
  /** Told of a `$NAME` in a word, which stays text here though a shell would replace it. */
  readonly onSlip?: ((message: string) => void) | undefined;
  /** What a backslash and the character after it stand for. */
  readonly escapes?: Variables;
  /** A shell reads the result, and is left all but `${NAME}` and `${NAME:-word}`. */
  readonly isForShell?: boolean;
}

interface Reference {
  readonly source: string;
  readonly name: string;
  readonly operator: string;
  readonly word: string;
  readonly parts: readonly Part[];
}

type Part = string | Reference;

const MAX_DEPTH = 32;
const TAKEN = /^(\w+)(?:(:?[-+?])(.*))?$/s;
const TAKEN_BEFORE_SHELL = /^(?!\d)(\w+)(?:(:-)(.*))?$/s;

/** A shell's other forms: what stands between the braces, how to show it, and what it is for. */
const REFUSED: readonly (readonly [RegExp, string, string])[] = [
  [/^\w+(:?=)/, 'word', 'assigns a default'],
  [/^\w+(%%?)/, 'pattern', 'removes a suffix'],
  [/^\w+(##?)/, 'pattern', 'removes a prefix'],
  [/^\w+(\/\/?)/, 'old/new', 'replaces text'],
  [/^\w+(:)/, 'offset:length', 'takes a substring'],
  [/^\w+(\^\^?|,,?)/, '', 'changes the case'],
  [/^\w+(\[)/, 'index]', 'reads an array'],
  [/^\w+(@)/, 'operator', 'transforms a value'],
];
const REFUSED_PREFIXES: Variables = { '#': 'gives a length', '!': 'looks up another name' };

/** A value is never expanded again, and a word that is not chosen is not expanded at all. */
export function expandVariables(text: string, expansion: Expansion): string {
  return evaluate(parse(text, expansion, 0), expansion);
}

/** Does not take `toString` and the like for variables. */
export function variableIn(variables: Variables, name: string): string | undefined {
  return Object.hasOwn(variables, name) ? variables[name] : undefined;
}

function evaluate(parts: readonly Part[], expansion: Expansion): string {
  return parts
    .map((part) => (typeof part === 'string' ? part : (resolve(part, expansion) ?? part.source)))
    .join('');
}

function resolve(reference: Reference, expansion: Expansion): string | undefined {
  const { name, operator, word, parts } = reference;
  const value = expansion.lookUp(name);
  const isGiven = operator.startsWith(':') ? Boolean(value) : value !== undefined;
  if (operator.endsWith('+')) return isGiven ? evaluate(parts, expansion) : '';
  if (isGiven) return value;
  if (operator.endsWith('-')) return evaluate(parts, expansion);
  // The word is shown as it is written, since a variable in it may hold a secret.
  const message = `\${${name}} is ${value === undefined ? 'not set' : 'empty'}${word && `: ${word}`}`;
  expansion.onFault(operator ? { kind: 'required', message } : { kind: 'unset', name });
  return undefined;
}

/** Reads the words too, so that a form is refused whatever the variables hold today. */
function parse(text: string, expansion: Expansion, depth: number): Part[] {
  const { escapes, isForShell, onFault } = expansion;
  const token = escapes ? /\\.|\$?\$\{/gs : /\$?\$\{/g;
  const parts: Part[] = [];
  let closings: ReadonlyMap<number, number> | undefined;
  let done = 0;
  const takeText = (plain: string) => {
    if (depth > 0) checkBraces(plain, expansion);
    parts.push(plain);
  };
  for (let match = token.exec(text); match; match = token.exec(text)) {
    const { 0: found, index } = match;
    takeText(text.slice(done, index));
    done = token.lastIndex;
    if (found !== '${') {
      parts.push(found === '$${' ? '${' : (escapes?.[found] ?? found));
      continue;
    }
    closings ??= pairBraces(text);
    const end = closings.get(index + 1);
    const inside = end === undefined ? undefined : text.slice(done, end);
    const taken = (isForShell ? TAKEN_BEFORE_SHELL : TAKEN).exec(inside ?? '');
    if (!taken && isForShell) {
      parts.push(found);
      continue;
    }
    done = token.lastIndex = end === undefined ? text.length : end + 1;
    const source = text.slice(index, done);
    if (taken && depth < MAX_DEPTH) {
      const [, name = '', operator = '', word = ''] = taken;
      // A message is shown as it is written, so nothing in it is a slip.
      const inner = operator.endsWith('?') ? { ...expansion, onSlip: undefined } : expansion;
      parts.push({ source, name, operator, word, parts: parse(word, inner, depth + 1) });
    } else {
      const name = /^[#!]?(\w+)/.exec(inside ?? '')?.[1];
      onFault({ kind: 'form', name, explain: (shown) => explainForm(inside, shown) });
      parts.push(source);
    }
  }
  takeText(text.slice(done));
  return parts;
}

/** It is not replaced, since a default may be a password, or text that a shell will read. */
function checkBraces(plain: string, { lookUp, onSlip, isForShell }: Expansion): void {
  if (!onSlip || isForShell) return;
  for (const [, name = ''] of plain.matchAll(/(?<!\$)\$([A-Za-z_]\w*)/g)) {
    const isSet = lookUp(name) !== undefined;
    if (!isSet && !/^[A-Z][A-Z\d_]{2,}$/.test(name)) continue;
    // What names no variable may be a part of a secret.
    const shown = isSet ? name : 'NAME';
    onSlip(`$${shown} stays as text, inside \${…} too. For its value, write \${${shown}}`);
  }
}

/**
 * Where the brace at each offset closes. Plain braces pair up too, as in Docker Compose, so that a
 * default can be JSON or a placeholder. Where they do not, only those of references count, as in sh.
 */
function pairBraces(text: string): Map<number, number> {
  const closings = new Map<number, number>();
  for (const braces of [/(?<=(?<!\$)\$)\{|\}/g, /[{}]/g]) {
    const open: number[] = [];
    for (const { 0: brace, index } of text.matchAll(braces)) {
      if (brace === '{') open.push(index);
      else if (open.length > 0) closings.set(open.pop() as number, index);
    }
  }
  return closings;
}

function explainForm(inside: string | undefined, name: string): string {
  if (inside === undefined) return 'A ${ is never closed. Add the }';
  if (TAKEN.test(inside)) return `Variables are nested more than ${MAX_DEPTH} deep. Nest fewer`;
  const refuse = (form: string, purpose: string) =>
    `\${${form}} ${purpose} in a shell, and loopd does not take that form. Only :-, -, :+, +, :? or ? can follow a name`;
  const prefixed = /^.\w/.test(inside) && REFUSED_PREFIXES[inside.charAt(0)];
  if (prefixed) return refuse(inside.charAt(0) + name, prefixed);
  for (const [pattern, operand, purpose] of REFUSED) {
    const operator = pattern.exec(inside)?.[1];
    if (operator) return refuse(name + operator + operand, purpose);
  }
  return 'What stands in ${…} is not the name of a variable, which has only letters, digits and _';
}
