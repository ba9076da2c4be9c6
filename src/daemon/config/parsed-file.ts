import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  Scalar,
  visit,
  type YAMLError,
} from 'yaml';
import { messageOf } from '../../base/errors.js';
import { expandVariables, type Variables, variableIn } from '../settings/expand-variables.js';
import { hideUrls } from '../settings/hide-urls.js';
import { byLine, ConfigError, type ConfigProblem, type KeyPath } from '../settings/problems.js';
import { readText } from '../settings/read-text.js';
import { AnchoredText, keysAbove } from './anchored-text.js';
import { readOwnVariables } from './own-variables.js';
import { cleanPasted } from './pasted-text.js';
import { NAMING, spellingKey, TEXTUAL, UNEXPANDED } from './spelling.js';
import { nameCharacter, oddCharacterIn, slipInLine, slipInUnquoted } from './typing-slips.js';
import { explainFault, slipInVariable } from './variable-slips.js';

const MAX_ALIAS_USES = 2000;
/** A secret that YAML takes for syntax. Its own message would quote it. */
const UNQUOTED_SECRET = /(secret|password)["']?:\s+\[?\s*[*|>][^\s]/i;
const QUOTE_THE_SECRET = 'A secret that starts with *, | or > must be quoted. Put it in "quotes"';

/** One file of a config, parsed, that knows where each key stands and gathers what is wrong. */
export class ParsedFile {
  readonly file: string;
  readonly problems: ConfigProblem[] = [];
  readonly warnings: ConfigProblem[] = [];
  /** Those of the config's own `envFile`, or nothing if that cannot be read. */
  variables: Variables | undefined;
  readonly #text: string;
  readonly #lines = new LineCounter();
  readonly #document: Document;

  /**
   * Throws if the file cannot be read, or is so broken that its keys cannot be trusted.
   *
   * @param includer The main file, if this is not it.
   */
  constructor(file: string, includer?: ParsedFile) {
    this.file = file;
    this.variables = includer ? includer.variables : {};
    const pasted = cleanPasted(readText(file));
    this.#text = pasted.text;
    // The library's own check for duplicate keys takes quadratic time.
    const options = {
      lineCounter: this.#lines,
      merge: true,
      prettyErrors: false,
      uniqueKeys: false,
    };
    this.#document = parseDocument(this.#text, options);
    for (const { offset, message } of pasted.warnings)
      this.warnings.push({ ...this.#position(offset), message });
    for (const { offset, message } of pasted.problems) this.#add(offset, message);
    this.#throwIfProblems();
    if (this.#document.errors.length > 0) this.#checkWhitespace();
    for (const error of this.#document.errors) this.#reportSyntax(error);
    visit(this.#document, { Alias: (_key, alias) => this.#checkAlias(alias) });
    this.#throwIfProblems();
    const anchored = new AnchoredText(this.#document);
    const envFiles = includer ? [] : this.#readEnvFiles();
    visit(this.#document, {
      Map: (_key, map) => this.#checkKeys(map.items.map(({ key }) => key)),
      Scalar: (role, scalar, parents) => {
        const nodes = [...parents, scalar];
        if (role !== 'key' && !anchored.isUnused(nodes) && !envFiles.includes(scalar))
          this.#interpret(scalar, keysAbove(parents), () => anchored.reachesCommand(nodes));
      },
    });
  }

  /** The plain value. Top-level keys that start with `x-` are only there to hold anchors. */
  value(): unknown {
    let value: unknown;
    try {
      value = this.#document.toJS({ maxAliasCount: MAX_ALIAS_USES });
    } catch (error) {
      const tooMany = messageOf(error).includes('alias count');
      this.#add(
        0,
        tooMany ? `Aliases expand to more than ${MAX_ALIAS_USES} copies` : messageOf(error),
      );
      throw new ConfigError(this.problems);
    }
    if (!isMap(this.#document.contents)) return value;
    return Object.fromEntries(
      Object.entries(value as object).filter(([key]) => !key.startsWith('x-')),
    );
  }

  problemAt(path: KeyPath, message: string): ConfigProblem {
    const { offset, found, node } = this.#locate(path);
    const key = found.map((part) => (typeof part === 'number' ? `[${part}]` : `.${part}`)).join('');
    // A message may quote a value that was put under the wrong key.
    const value = isScalar(node) ? String(node.value).trim() : '';
    const safe = /:\/\/./.test(value) ? message.replaceAll(value, () => hideUrls(value)) : message;
    return { ...this.#position(offset), key: hideUrls(key.slice(1)) || undefined, message: safe };
  }

  report(path: KeyPath, message: string): void {
    // A slip of this kind cannot be seen in the message, and is most likely its cause.
    const { key, node } = this.#locate(path);
    const slip = [key, node]
      .filter(isScalar)
      .map(
        ({ source = '', type }) =>
          oddCharacterIn(source) ?? (type === Scalar.PLAIN && slipInUnquoted(source)),
      )
      .find(Boolean);
    const stop = /[.?]$/.test(message) ? '' : '.';
    this.problems.push(this.problemAt(path, slip ? `${message}${stop} ${slip}` : message));
  }

  /** Whether the value at this path is written with no quotes around it. */
  isUnquoted(path: KeyPath): boolean {
    const { node } = this.#locate(path);
    return isScalar(node) && node.type === Scalar.PLAIN;
  }

  warn(path: KeyPath, message: string): void {
    this.warnings.push(this.problemAt(path, message));
  }

  /** Returns the nodes that name them, which it has interpreted. */
  #readEnvFiles(): Scalar[] {
    const resolved = (node: unknown) => (isAlias(node) ? node.resolve(this.#document) : node);
    const given = resolved(this.#document.get('envFile', true));
    const names = (isSeq(given) ? given.items.map(resolved) : [given]).filter(isScalar);
    for (const name of names) this.#interpret(name, ['envFile'], () => false);
    const paths = names.map(({ value }) => value);
    this.variables = readOwnVariables(paths, this.file, {
      report: (i, message) => this.report(['envFile', i], message),
      warn: (problem) => this.warnings.push(problem),
    });
    return names;
  }

  #throwIfProblems(): void {
    if (this.problems.length === 0) return;
    throw new ConfigError(byLine(this.problems), byLine(this.warnings));
  }

  /** Follows the path as far as the file spells it out, which a short form does not. */
  #locate(path: KeyPath): { offset: number; found: KeyPath; key: unknown; node: unknown } {
    let lastKey: unknown;
    let node: unknown = this.#document.contents;
    let offset = 0;
    const found: (string | number)[] = [];
    for (const part of path) {
      if (isAlias(node)) node = node.resolve(this.#document);
      if (typeof part === 'number' && !isSeq(node)) continue;
      const pair = isMap(node) ? node.items.find(({ key }) => String(key) === part) : undefined;
      const item = isSeq(node) ? node.items[part as number] : undefined;
      if (isMap(node) || item || !this.#document.contents) found.push(part);
      if (!pair && !item) break;
      offset = ((pair?.key ?? item) as Node).range?.[0] ?? offset;
      node = pair ? pair.value : item;
      lastKey = pair?.key;
    }
    return { offset, found, key: lastKey, node };
  }

  #position(offset: number) {
    const { line, col } = this.#lines.linePos(offset);
    return { file: this.file, line: Math.max(line, 1), column: col };
  }

  #lineAt(offset: number): string {
    return this.#text.slice(this.#text.lastIndexOf('\n', offset - 1) + 1).split('\n', 1)[0] ?? '';
  }

  #add(offset: number, message: string, key?: string): void {
    this.problems.push({ ...this.#position(offset), key, message });
  }

  /** One slip often brings several errors, so each line gets only its first. */
  #addOncePerLine(offset: number, message: string): void {
    const { line } = this.#position(offset);
    if (!this.problems.some((problem) => problem.line === line)) this.#add(offset, message);
  }

  /** What these cause is reported on other lines, and misleads, so they are reported alone. */
  #checkWhitespace(): void {
    for (const { 0: found, index } of this.#text.matchAll(/^ *\t|(?:^ *|[:-])(?! )\p{Zs}/gmu)) {
      const cause = found.endsWith('\t')
        ? 'A tab is used for indentation'
        : `A${nameCharacter(found.slice(-1)).slice(1)} is used as a space`;
      this.#addOncePerLine(index, `${cause}, which YAML forbids. Use spaces`);
    }
    this.#throwIfProblems();
  }

  #reportSyntax({ code, message, pos: [offset, end] }: YAMLError): void {
    const line = this.#lineAt(offset);
    // Text that is no comment runs on into the next key, so the slip may be on any line of the error.
    let start = this.#text.lastIndexOf('\n', offset - 1) + 1;
    for (const each of [line, ...this.#text.slice(start, end).split('\n').slice(1)]) {
      const slip = slipInLine(each);
      if (slip) {
        this.#addOncePerLine(Math.max(start, offset), slip);
        return;
      }
      start += each.length + 1;
    }
    if (UNQUOTED_SECRET.test(line)) {
      this.#addOncePerLine(offset, QUOTE_THE_SECRET);
    } else if (line.includes('${') && /^[^"'#[{]*[[{][^"'#]*\$\{/.test(line)) {
      this.#addOncePerLine(
        offset,
        'Inside { } or [ ], a ${VARIABLE} must be quoted. Put it in "quotes"',
      );
    } else if (/:\s+[*@]/.test(line)) {
      this.#addOncePerLine(
        offset,
        'A value that starts with * or @ must be quoted. Put it in "quotes"',
      );
    } else if (/[[,]\s*-\s*[,\]]/.test(line)) {
      this.#addOncePerLine(offset, 'A dash by itself in a list must be quoted. Write "-"');
    } else if (code === 'MULTIPLE_DOCS') {
      this.#addOncePerLine(offset, 'A second YAML document starts here. Remove the --- line');
    } else {
      this.#addOncePerLine(
        offset,
        `${hideUrls(message)}. Check the indentation, and quote text that holds ": " or " #"`,
      );
    }
  }

  #checkAlias(alias: Node & { source: string }): void {
    if (this.#text.includes(`&${alias.source}`)) return;
    const message = `There is no anchor "${alias.source}". If this is text, put it in "quotes"`;
    const offset = alias.range?.[0] ?? 0;
    const isSecret = UNQUOTED_SECRET.test(this.#lineAt(offset));
    this.#addOncePerLine(offset, isSecret ? QUOTE_THE_SECRET : message);
  }

  #checkKeys(keys: unknown[]): void {
    const lines = new Map<string, number>();
    for (const key of keys.filter(isScalar)) {
      const name = key.source ?? String(key.value);
      if (name === '<<') continue;
      key.value = name.normalize();
      const offset = key.range?.[0] ?? 0;
      const first = lines.get(name.normalize());
      if (first)
        this.#add(offset, `"${name}" is already defined on line ${first}. Rename or remove one`);
      else if (name === '__proto__')
        this.#add(offset, '"__proto__" cannot be a name. Choose another');
      else lines.set(name.normalize(), this.#position(offset).line);
    }
  }

  #interpret(scalar: Scalar, keys: string[], reachesCommand: () => boolean): void {
    const leaf = spellingKey(keys);
    if (TEXTUAL.has(leaf) && scalar.value !== null) scalar.value = scalar.source ?? scalar.value;
    // As the names themselves are.
    if (NAMING.has(leaf) && typeof scalar.value === 'string')
      scalar.value = scalar.value.normalize();
    if (typeof scalar.value !== 'string' || UNEXPANDED.has(leaf)) return;
    const [offset = 0] = scalar.range ?? [];
    const slip = slipInVariable(scalar.value, leaf);
    const warn = (message: string) =>
      this.warnings.push({ ...this.#position(offset), key: keys.join('.'), message });
    if (slip?.isError) this.#add(offset, slip.message, keys.join('.'));
    else if (slip) warn(slip.message);
    if (!scalar.value.includes('${')) return;
    const text = expandVariables(scalar.value, {
      lookUp: (name) => variableIn(this.variables ?? {}, name) ?? variableIn(process.env, name),
      onFault: (fault) => this.#add(offset, explainFault(fault, leaf), keys.join('.')),
      onSlip: slip ? undefined : warn,
      isForShell: reachesCommand(),
    });
    const isNumber = scalar.type === Scalar.PLAIN && !TEXTUAL.has(leaf) && /^\d+$/.test(text);
    scalar.value = isNumber ? Number(text) : text;
  }
}
