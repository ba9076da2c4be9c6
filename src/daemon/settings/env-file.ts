// Files of variables in dotenv form. The parsers on npm and in Node pass over a line that they cannot
// read, and a job must not run with a variable silently missing. No message here quotes the file,
// since it holds secrets, except for what a `${NAME:?message}` asks to be said.

import { statSync } from 'node:fs';
import { devNull } from 'node:os';
import {
  expandVariables,
  type VariableFault,
  type Variables,
  variableIn,
} from './expand-variables.js';
import { ConfigError, type ConfigProblem } from './problems.js';
import { readText } from './read-text.js';

type Warn = (problem: ConfigProblem) => void;

/** A blank line, a comment, or a name alone, which leaves that variable as it is. */
const NOTHING = /[^\S\n]*(?:[#;][^\n]*|(?:export +)?[A-Z_][A-Z\d_]*[^\S\n]*)?(?:\n|$)/y;
const NAME = /[^\S\n]*(?:export[^\S\n]+)?([\p{L}_][\p{L}\p{N}_.-]*)[^\S\n]*(?:=|:(?=\s))/uy;
const QUOTED = /[^\S\n]*("(?:[^"\\]|\\.)*"|'[^']*'|`[^`]*`)/sy;
const LINE_END = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
const REST_OF_LINE = /([^\n]*)\n?/y;
const ESCAPES: Variables = {
  '\\n': '\n',
  '\\r': '\r',
  '\\t': '\t',
  '\\"': '"',
  '\\\\': '\\',
  '\\$': '$',
};

/**
 * The variables that a file sets. Throws a `ConfigError` that names the file.
 *
 * @param outer What `${NAME}` stands for, unless an earlier line has set it.
 * @param warn Told of a value that can be read, but is probably not what was meant.
 */
export function readEnvFile(file: string, outer: Variables, warn?: Warn): Record<string, string> {
  if (isSpecial(file)) throw new ConfigError([{ file, message: 'This is not a regular file' }]);
  return new EnvParser(file, readText(file), outer, warn).parse();
}

/** Opening a pipe would hold up the whole daemon. */
function isSpecial(file: string): boolean {
  try {
    const stats = statSync(file);
    return !stats.isFile() && !stats.isDirectory() && file !== devNull;
  } catch {
    return false; // Reading it says why.
  }
}

function explainFault(fault: VariableFault): string {
  if (fault.kind === 'required') return fault.message;
  const cause =
    fault.kind === 'form'
      ? fault.explain('NAME')
      : 'A variable that this value refers to is not set';
  return `${cause}. For plain text, use 'single quotes'`;
}

class EnvParser {
  readonly #file: string;
  readonly #text: string;
  readonly #outer: Variables;
  readonly #warn: Warn | undefined;
  readonly #variables = new Map<string, string>();
  #offset = 0;
  #entryStart = 0;

  constructor(file: string, text: string, outer: Variables, warn: Warn | undefined) {
    this.#file = file;
    this.#text = text;
    this.#outer = outer;
    this.#warn = warn;
  }

  parse(): Record<string, string> {
    while (this.#offset < this.#text.length) {
      this.#entryStart = this.#offset;
      if (this.#take(NOTHING)) continue;
      const name =
        this.#take(NAME)?.[1] ??
        this.#refuse('Expected NAME=value, or a comment that starts with #');
      this.#variables.set(name, this.#quoted() ?? this.#bare());
    }
    return Object.fromEntries(this.#variables);
  }

  #quoted(): string | undefined {
    const quoted = this.#take(QUOTED)?.[1];
    if (quoted === undefined) return undefined;
    if (!this.#take(LINE_END))
      this.#refuse('Text follows the closing quote, or that quote is missing');
    const value = quoted.slice(1, -1);
    return quoted.startsWith('"') ? this.#expand(value, ESCAPES) : value;
  }

  #bare(): string {
    const value = (this.#take(REST_OF_LINE)?.[1] ?? '').replace(/\s#.*/s, '').trim();
    if (/^["'`]/.test(value)) this.#refuse('The quote that opens this value is never closed');
    if (/^[\u2018\u2019\u201c-\u201e].*[\u2018\u2019\u201c\u201d]$/.test(value))
      this.#refuse(`Curly quotes do not quote. Use " or '`);
    return this.#expand(value);
  }

  #expand(value: string, escapes?: Variables): string {
    return expandVariables(value, {
      lookUp: (name) => this.#variables.get(name) ?? variableIn(this.#outer, name),
      onFault: (fault) => this.#refuse(explainFault(fault)),
      onSlip: (message) => this.#warn?.(this.#problem(message)),
      ...(escapes && { escapes }),
    });
  }

  #take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#offset;
    const match = pattern.exec(this.#text);
    if (match) this.#offset = pattern.lastIndex;
    return match;
  }

  #refuse(message: string): never {
    throw new ConfigError([this.#problem(message)]);
  }

  #problem(message: string): ConfigProblem {
    const line = this.#text.slice(0, this.#entryStart).split('\n').length;
    return { file: this.#file, line, message };
  }
}
