import { isPartOfPath, namesFile } from '../missing-file.js';
import { shellFamily } from './code/shell-arguments.js';

export const VARIABLES = {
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

export function placeholdersIn(argument: string): Placeholder[] {
  return Array.from(argument.matchAll(PATTERN), (match) => match[2] as Placeholder).filter(Boolean);
}

/** One pass, so a value that looks like a placeholder stays as it is. */
export function fillPlaceholders(argument: string, value: (name: Placeholder) => string): string {
  return argument.replace(PATTERN, (_whole, escaped, name) => escaped ?? value(name));
}

/** Whether the text makes a longer path of the file's, and so names another if there is no file. */
export function buildsOnFile(text: string): boolean {
  return [...text.matchAll(PATTERN)].some(
    ({ 0: whole, 2: name = '', index }) =>
      namesFile(name) && isPartOfPath(text.slice(0, index), text.slice(index + whole.length)),
  );
}

export function escapePlaceholders(literal: string): string {
  return literal.replace(new RegExp(`(?<!\\$)\\{(?:${NAMES})\\}`, 'g'), '{$&}');
}

export function isShell(program: string): boolean {
  return shellFamily(program) !== undefined;
}
