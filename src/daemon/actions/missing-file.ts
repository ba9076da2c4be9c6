// An event such as a post or a cron slot has no file, so `{dir}/{name}` would become `/`.

const FILE_PLACEHOLDERS = new Set(['path', 'dir', 'name', 'paths']);

/** What may stand on either side of a file's name without being a part of its path. */
const OPENS = /(^|[\s=,;|"'`(<[{}])$/;
const CLOSES = /^($|[\s,;|"'`)>\]{}]|:\s)/;
const ENDS_SENTENCE = /^[.:!?](\s|$)/;
/** A path whose last name has a space or an equals sign in it. A URL's query is none. */
const IN_A_PATH = /^[^\s"']*\/[^"'?]*$/;

export function namesFile(placeholder: string): boolean {
  return FILE_PLACEHOLDERS.has(placeholder);
}

/** Whether a name that stood between the two would be only a part of a path. */
export function isPartOfPath(before: string, after: string): boolean {
  if (IN_A_PATH.test(before) || !OPENS.test(before)) return true;
  return !CLOSES.test(after) && !(/\s$/.test(before) && ENDS_SENTENCE.test(after));
}

/** @param what The text in which the file is missing. */
export function missingFile(eventType: string, what: string): Error {
  const advice = eventType === 'post' ? '. Name the file with post --path' : '';
  return new Error(`the ${eventType} event has no file, so ${what} would be another path${advice}`);
}
