import type { KeyPath } from '../settings/problems.js';
import type { ParsedFile } from './parsed-file.js';
import { spellingKey, UNTRIMMED } from './spelling.js';
import { oddCharacterIn, slipInCommand, slipInUnquoted } from './typing-slips.js';

/** These hold what another program reads, where nothing can be called a slip. */
const FREE_TEXT = ['stdin', 'body', 'json'];

/** Warns of slips in commands, paths and variables, where any text is valid and nothing else would. */
export function checkTyping(value: unknown, document: ParsedFile, path: KeyPath = []): void {
  if (typeof value === 'string') {
    const slip = slipIn(value, path, document);
    if (slip) document.warn(path, slip);
  } else if (typeof value === 'object' && value !== null) {
    for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value))
      checkTyping(inner, document, [...path, key]);
  }
}

function slipIn(text: string, path: KeyPath, document: ParsedFile): string | undefined {
  const key = spellingKey(path.filter((part) => typeof part === 'string'));
  if (FREE_TEXT.includes(key) || !UNTRIMMED.has(key)) return undefined;
  const unquoted = slipInUnquoted(text);
  if (unquoted && document.isUnquoted(path)) return unquoted;
  if (key === 'env') return undefined;
  if (key === 'run') return oddCharacterIn(text) ?? slipInCommand(text, path.at(-1) === 'run');
  const padded =
    'This starts or ends with a space, which is part of the name. Remove it unless it is meant';
  return oddCharacterIn(text) ?? (text === text.trim() ? undefined : padded);
}
