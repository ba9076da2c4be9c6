// Follows a command through its wrappers, to find the text in it that a program will interpret.

import { basename } from 'node:path';
import { findInterpreter, type Interpreter } from './interpreters.js';
import { type Family, programName, readShellCall, shellFamily } from './shell-arguments.js';
import { commandsGivenInput } from './shell-words.js';
import { unwrap, type Wrapped } from './wrappers.js';

export interface Code {
  readonly text: string;
  /** The program that the text is given to. */
  readonly program: string;
  /**
   * - `shell`: a shell runs it.
   * - `code`: another language runs it, or a shell may.
   * - `input`: it is the command's input, and is run.
   * - `file`: it is run if it names no file.
   * - `option`: it can bring code if it starts with a dash.
   * - `expanded`: it is split or expanded, and not run.
   */
  readonly kind: 'shell' | 'code' | 'input' | 'file' | 'option' | 'expanded';
  /** The keys of a job that is safe, with `$0` for the program and `{}` for the placeholder. */
  readonly safeForm: string | undefined;
  /** A wrapper that keeps the daemon's variables from the program. */
  readonly cutOffBy?: string | undefined;
}

type Command = readonly string[];

/** No real command comes near this. It bounds the work on one that is made up. */
const MAX_STEPS = 200;

/** Their arguments may be the name of a shell, and they do not run it. */
const TAKES_ONLY_DATA =
  /^(echo|printf|logger|[efz]?grep|rg|cat|ls|cp|mv|rm|ln|wc|pgrep|pkill|rsync|scp|tar|systemctl|journalctl)$/;

const SHELL_FORMS: Partial<Record<Family, string>> = {
  csh: `run: [env, "value={}", $0, -c, 'printf %s $value:q']`,
  fish: `run: [$0, -c, 'printf %s $argv[1]', --, "{}"]`,
};
const BOURNE_FORM = `run: [$0, -c, 'printf %s "$1"', _, "{}"]`;

export function isRun({ kind }: Code): boolean {
  return kind === 'shell' || kind === 'code';
}

export function takesOnlyData(program: string): boolean {
  return TAKES_ONLY_DATA.test(programName(program));
}

function unsure(code: Code): Code {
  return code.kind === 'shell' ? { ...code, kind: 'code' } : code;
}

export function findCode(command: Command, input: string | undefined): Code[] {
  return new CodeFinder().inCommand(command, input);
}

class CodeFinder {
  #steps = 0;

  inCommand([program = '', ...args]: Command, input: string | undefined): Code[] {
    if (++this.#steps > MAX_STEPS) return [];
    const family = shellFamily(program);
    if (family) return this.#inShell(basename(program), family, args, input);
    const interpreter = findInterpreter(program);
    if (interpreter) return this.#inInterpreter(basename(program), interpreter, args, input);
    const wrapped = unwrap(program, args);
    if (wrapped) return this.#inWrapper(basename(program), wrapped, args, input);
    return takesOnlyData(program) ? [] : this.#inUnknown(args, input);
  }

  #inShell(program: string, family: Family, args: Command, input: string | undefined): Code[] {
    const call = readShellCall(family, args);
    const as = describe(program, SHELL_FORMS[family] ?? BOURNE_FORM);
    // With a space or an operator in it, ksh's operand was written as a command.
    const operandKind = /^[^/]*\s|[;&|<>`$]/.test(call.fileOrCode ?? '') ? 'shell' : 'file';
    const readers = input === undefined ? [] : call.code.flatMap(commandsGivenInput);
    return [
      ...call.code.flatMap((text) => as('shell', text)),
      ...as(operandKind, call.fileOrCode),
      ...as('option', call.openOperand),
      ...as('input', call.readsInput ? input : undefined),
      ...readers
        .flatMap((each) => this.inCommand(each, input))
        .filter(({ kind }) => kind === 'input'),
      ...this.#inUnknown(call.parameters, undefined),
    ];
  }

  #inInterpreter(
    program: string,
    { read, safeForm }: Interpreter,
    args: Command,
    input: string | undefined,
  ): Code[] {
    const call = read(args);
    const as = describe(program, safeForm);
    return [
      ...call.code.flatMap((text) => as('code', text)),
      ...as('option', call.openOperand),
      ...as('input', call.readsInput ? input : undefined),
      ...this.#shellsAmong(args),
    ];
  }

  #inWrapper(program: string, wrapped: Wrapped, args: Command, input: string | undefined): Code[] {
    const { command, safeForm, expanded = [], withInput, isUnsure, dropsVariables } = wrapped;
    const inner = this.inCommand(command, withInput ? undefined : input);
    if (withInput && input !== undefined) {
      for (const code of this.inCommand(withInput(input), undefined))
        if (isRun(code) && code.text.includes(input)) inner.push({ ...code, kind: 'input' });
    }
    // A shell that the wrapper starts unasked is not in the config, so it goes by the wrapper's name.
    const isImplied = (code: Code) =>
      safeForm && expanded.length === 0 && code.program === basename(command[0] ?? '');
    const found = [
      ...inner.map((code) => (isImplied(code) ? { ...code, program, safeForm } : code)),
      ...expanded.flatMap((text) => describe(program, safeForm)('expanded', text)),
      // An option that the tables lack may have hidden where the command starts.
      ...this.#shellsAmong(args),
    ];
    return found.map((code) => ({
      ...(isUnsure ? unsure(code) : code),
      ...(dropsVariables && { cutOffBy: program }),
    }));
  }

  /** Any program may be a wrapper, such as a script of the user's own. */
  #inUnknown(args: Command, input: string | undefined): Code[] {
    const start = args.findIndex(mayStartCommand);
    if (start < 0) return [];
    const isValue = /^--?\w/.test(args[start - 1] ?? '');
    return this.inCommand(args.slice(start), isValue ? undefined : input).map(unsure);
  }

  #shellsAmong(args: Command): Code[] {
    return args
      .flatMap((word, i) => (shellFamily(word) ? this.inCommand(args.slice(i), undefined) : []))
      .filter(isRun)
      .map(unsure);
  }
}

/** Leaves out names such as `watch` and `sed`, after which any word would look like code. */
function mayStartCommand(word: string): boolean {
  const interpreter = findInterpreter(word);
  if (interpreter) return !interpreter.runsOperands;
  return shellFamily(word) !== undefined || /^(ssh|su|runuser|flock)$/.test(programName(word));
}

function describe(program: string, safeForm: string | undefined) {
  return (kind: Code['kind'], text: string | undefined): Code[] =>
    text === undefined ? [] : [{ text, program, kind, safeForm }];
}
