import { basename } from 'node:path';

const VARIABLES = {
  path: 'LOOPD_PATH',
  dir: 'LOOPD_DIR',
  name: 'LOOPD_NAME',
  event: 'LOOPD_EVENT',
  payload: 'LOOPD_PAYLOAD',
  paths: 'LOOPD_PATHS_FILE',
} as const;

export type Placeholder = keyof typeof VARIABLES;

const NAMES = Object.keys(VARIABLES).join('|');
/** `{{path}}` stands for the text `{path}`, and `${path}` belongs to a shell. */
const PATTERN = new RegExp(`\\{(\\{(?:${NAMES})\\})\\}|(?<!\\$)\\{(${NAMES})\\}`, 'g');

function placeholdersIn(argument: string): Placeholder[] {
  return Array.from(argument.matchAll(PATTERN), (match) => match[2] as Placeholder).filter(Boolean);
}

/** One pass, so a value that looks like a placeholder stays as it is. */
export function fillPlaceholders(argument: string, value: (name: Placeholder) => string): string {
  return argument.replace(PATTERN, (_whole, escaped, name) => escaped ?? value(name));
}

export function escapePlaceholders(literal: string): string {
  return literal.replace(new RegExp(`(?<!\\$)\\{(?:${NAMES})\\}`, 'g'), '{$&}');
}

/** What is wrong with the placeholders in a command, if anything. */
export function checkPlaceholders(command: string | readonly string[]): string | undefined {
  const [pasted] = placeholdersIn(typeof command === 'string' ? command : shellScriptIn(command));
  if (pasted) {
    return (
      `{${pasted}} is not replaced in a shell command, where a file name could run as code. ` +
      `Write "$${VARIABLES[pasted]}", or make run a list of arguments with no shell`
    );
  }
  const embedsBatch = (argument: string) =>
    argument !== '{paths}' && placeholdersIn(argument).includes('paths');
  if (typeof command === 'string' || !command.some(embedsBatch)) return undefined;
  return '{paths} becomes several arguments, so it must be an argument by itself';
}

export function isShell(program: string): boolean {
  return /^(ba|da|a|z|k|mk|c|tc|fi)?sh$/.test(basename(program));
}

function shellScriptIn(argv: readonly string[]): string {
  const shell = argv.findIndex(isShell);
  const flag = argv.findIndex(
    (argument, i) => shell >= 0 && i > shell && /^-[a-z]*c[a-z]*$/.test(argument),
  );
  return flag < 0 ? '' : (argv.slice(flag + 1).find((argument) => !argument.startsWith('-')) ?? '');
}
