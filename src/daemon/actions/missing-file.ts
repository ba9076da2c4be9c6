// An event such as a post or a cron slot has no file, so `{dir}/{name}` would become `/`.

import type { KeyPath } from '../settings/problems.js';

const FILE_PLACEHOLDERS = new Set(['path', 'dir', 'name', 'paths']);

/** What may stand on either side of a file's name without being a part of its path. */
const OPENS = /(^|[\s=,;|"'`(<[{}])$/;
const CLOSES = /^($|[\s,;|"'`)>\]{}]|:\s)/;
const ENDS_SENTENCE = /^[.:!?](\s|$)/;
/** A path whose last name has a space or an equals sign in it. A URL's query is none. */
const IN_A_PATH = /^[^\s"']*\/[^"'?]*$/;
/** Such a path among other words, as in `rm /day={name}`, `rm /my\ {name}` or `rm "/my {name}"`. */
const IN_A_LATER_PATH = /\/(?:[^\s"'?\\]|\\ )*$|(?:^|\s)["'][^\s"']*\/[^"'?]*$/;

/** A part of an action that an event with no file would turn into another path. */
export interface FileNeed {
  /** The key that holds it, from the job down. */
  readonly at: KeyPath;
  /** What to write instead. Only a follow-up has a summary of another job's run. */
  advice(isFollowUp: boolean): string;
}

export function namesFile(placeholder: string): boolean {
  return FILE_PLACEHOLDERS.has(placeholder);
}

/** Whether a name that stood between the two would be only a part of a path. */
export function isPartOfPath(before: string, after: string): boolean {
  if (IN_A_PATH.test(before) || IN_A_LATER_PATH.test(before) || !OPENS.test(before)) return true;
  // Quotes around the name alone do not part it from a slash.
  if (/\/["']$/.test(before) || /^["']\//.test(after)) return true;
  return !CLOSES.test(after) && !(/\s$/.test(before) && ENDS_SENTENCE.test(after));
}

/** @param what The text in which the file is missing. */
export function missingFile(eventType: string, what: string): Error {
  const advice = eventType === 'post' ? '. Name the file with post --path' : '';
  return new Error(`the ${eventType} event has no file, so ${what} would be another path${advice}`);
}
