// Tells from the error of an import whether a compiler for TypeScript would have helped.

import { existsSync } from 'node:fs';
import { codeOf, messageOf } from '../../base/errors.js';

/** For a handler in TypeScript that Node has tried to load by itself. */
export function needsCompiler(error: unknown): boolean {
  // A decorator, and the import of a type without `type`, are plain syntax errors.
  if (error instanceof SyntaxError || isAboutTypeScript(error)) return true;
  switch (codeOf(error)) {
    case 'ERR_MODULE_NOT_FOUND':
    case 'MODULE_NOT_FOUND':
    case 'ERR_UNSUPPORTED_DIR_IMPORT':
    case 'ERR_IMPORT_ATTRIBUTE_MISSING':
    case 'ERR_UNKNOWN_FILE_EXTENSION':
      return true;
    default:
      return false;
  }
}

/** Whether the import failed at a file that is TypeScript. */
export function isAboutTypeScript(error: unknown): boolean {
  const code = codeOf(error);
  if (code === 'ERR_UNKNOWN_FILE_EXTENSION') return /"\.[cm]?tsx?"/.test(messageOf(error));
  if (code !== 'ERR_MODULE_NOT_FOUND') return /TYPESCRIPT|TYPE_STRIPPING/.test(String(code));
  const { url } = error as { url?: string };
  if (!url?.startsWith('file:')) return false;
  return existsSync(new URL(url.replace(/(?:\.([cm]?)js)?$/, '.$1ts')));
}
