// Text in a unit file, by the rules of systemd.syntax(7) and systemd.service(5).

import { InvalidArgumentError } from '../../base/errors.js';

/** Settings differ in the escapes that they take, so a unit gets none of these. */
export const UNWRITABLE = /[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u;

/** For a setting that takes the rest of its line as it stands, but for specifiers such as %h. */
export function literal(text: string): string {
  if (UNWRITABLE.test(text))
    throw new InvalidArgumentError(`A unit cannot hold the control character in ${text}`);
  return text.replaceAll('%', '%%');
}

/** One item of a list. */
export function word(text: string): string {
  const value = literal(text);
  return /^[\w/.,:=@+-]+$/.test(value) ? value : `"${value.replace(/["\\]/g, '\\$&')}"`;
}

export function commandLine(program: string, ...args: string[]): string {
  // systemd refuses quotes and backslashes in a program's path, and has no escape for a $ there.
  if (/["'\\$]/.test(program))
    return commandLine('/bin/sh', '-c', 'exec "$@"', 'sh', program, ...args);
  return [program, ...args].map((text) => word(text.replaceAll('$', () => '$$'))).join(' ');
}
