// Many programs have a use for braces, and a warning cannot be switched off. So a word counts only
// if it is very near a placeholder, or is what other tools call one.

import { nearestWithin } from '../../base/text/did-you-mean.js';
import { CUT_NAMES, isOneField } from './placeholder-syntax.js';

export interface Misspelling {
  /** With its braces. */
  readonly written: string;
  /** Absent if no placeholder gives what it asks for. */
  readonly meant: string | undefined;
}

const BORROWED: ReadonlyMap<string, string | undefined> = new Map([
  ...['file', 'filepath', 'fullpath', 'abspath', 'srcpath'].map((word) => [word, 'path'] as const),
  ...['filename', 'basename'].map((word) => [word, 'name'] as const),
  ...['dirname', 'directory', 'folder'].map((word) => [word, 'dir'] as const),
  ...['stem', 'ext', 'extension', 'relpath', 'job', 'runid'].map(
    (word) => [word, undefined] as const,
  ),
  ['files', 'paths'],
  ['body', 'payload'],
]);

/** The sign before a brace makes it a shell's, curl's, git's or tmux's. */
const IN_BRACES = /(?<![{$%@^#\\])\{( *)([a-z][\w-]*)([.:|][\w.:|%-]+)?( *)\}/gi;
const WITH_A_PATH = /(?<![{$%@^#\\])\{ *([a-z]+)([.[][^{}\n]*)\}/gi;

/** @param isCode In code, `{file}` and `{ path }` are likely the language's own. */
export function misspeltPlaceholders(
  text: string,
  names: readonly string[],
  isCode: boolean,
): Misspelling[] {
  const fields = isCode ? [] : misspeltFields(text);
  const words = Array.from(text.matchAll(IN_BRACES)).flatMap(
    ([written, before, word = '', tail, after]) => {
      if (isOneField(written) || fields.some((each) => each.written === written)) return [];
      if (/^:\d+$/.test(tail ?? '')) {
        const cut = nearestWithin(isCode ? 0 : 1, word, CUT_NAMES);
        if (cut) return { written, meant: names.includes(cut) ? `${cut}${tail}` : undefined };
      }
      const isBare = !before && !tail && !after;
      if (isBare ? names.includes(word) : isCode) return [];
      const near = nearestWithin(tail ? 0 : word.length < 7 ? 1 : 2, word, names);
      if (near) return { written, meant: near };
      const borrowed = !isCode && !tail && nearestWithin(0, word, BORROWED.keys());
      return borrowed ? { written, meant: BORROWED.get(borrowed) } : [];
    },
  );
  return [...words, ...fields];
}

/** Finds the like of `{paylod.ref}`, `{ payload.ref }` and `{payload.commits[0]}`. */
export function misspeltFields(text: string): Misspelling[] {
  return Array.from(text.matchAll(WITH_A_PATH)).flatMap(([written, word = '', path = '']) => {
    if (isOneField(written) || !nearestWithin(1, word, ['payload'])) return [];
    const meant = `payload${path.trim().replace(/\[["']?(.*?)["']?\]/g, '.$1')}`;
    return { written, meant: isOneField(`{${meant}}`) ? meant : undefined };
  });
}
