import { isPartOfPath, namesFile } from '../missing-file.js';
import { Placeholders } from '../placeholder-syntax.js';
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

const NAMES = Object.keys(VARIABLES) as Placeholder[];

/** What is replaced in code. `${path}` belongs to a shell. */
export const IN_CODE = Placeholders.named(NAMES);
/** What is replaced in any other argument or input. */
export const IN_DATA = Placeholders.withFields(NAMES);

/** Leaves out the fields of the payload, which depend on their place. */
export function placeholdersIn(argument: string): Placeholder[] {
  return IN_CODE.namesIn(argument);
}

/** Whether the text makes a longer path of the file's, and so names another if there is no file. */
export function buildsOnFile(text: string): boolean {
  return IN_CODE.find(text).some(
    ({ name, before, after }) => namesFile(name) && isPartOfPath(before, after),
  );
}

/** Enough for code. Other text needs `escapeFields` too. */
export function escapePlaceholders(literal: string): string {
  return literal.replace(new RegExp(`(?<!\\$)\\{(?:${NAMES.join('|')})\\}`, 'g'), '{$&}');
}

export function isShell(program: string): boolean {
  return shellFamily(program) !== undefined;
}
