import { didYouMean } from '../../../base/text/did-you-mean.js';
import { namesFile } from '../missing-file.js';
import { misspeltPlaceholders } from '../misspelt-placeholders.js';
import {
  CUT_NAMES,
  type Cut,
  type Field,
  Placeholders,
  replaceFieldForms,
} from '../placeholder-syntax.js';

const NAMES = ['path', 'dir', 'name', 'event', 'payload', 'paths', 'summary', 'output'] as const;

export type Placeholder = (typeof NAMES)[number] | Field | Cut;

const PLACEHOLDERS = Placeholders.ofRequest(NAMES);
const WITH_A_LENGTH = /(?<![{$%@^#\\])\{([a-z]+):( *)([\w.-]*)\}/g;

export function fill(template: string, value: (name: Placeholder) => string): string {
  return PLACEHOLDERS.fill(template, value);
}

/** Says what is wrong with each word in braces that looks like a placeholder, and is none. */
export function falsePlaceholdersIn(template: string): string[] {
  const hints = new Map<string, string>();
  const words = PLACEHOLDERS.remove(template).matchAll(/(?<![{$\w])\{([a-zA-Z]{3,})\}/g);
  for (const [written, word = ''] of words) hints.set(written, didYouMean(word, NAMES));
  for (const { written, meant } of misspeltPlaceholders(template, NAMES, isCode(template)))
    hints.set(written, meant ? ` Did you mean "${meant}"?` : '');
  for (const [written, name = '', space, length = ''] of template.matchAll(WITH_A_LENGTH)) {
    const takesLength = CUT_NAMES.some((each) => each === name);
    if (takesLength && !space && (hasPlaceholder(written) || isCode(template)))
      hints.delete(written);
    else if (takesLength && !space)
      hints.set(written, ` A length is a number of bytes, from 1 up, as in {${name}:1500}`);
    else if (isCode(template) || !/^\d+$/.test(length)) continue;
    else if (takesLength) hints.set(written, ` Did you mean "${name}:${length}"?`);
    else if (hasPlaceholder(`{${name}}`) && !space)
      hints.set(written, ' Only {summary} and {output} take a length');
  }
  return Array.from(
    hints,
    ([written, hint]) =>
      `${written} is no placeholder, and is sent as it stands.${hint || ` The placeholders are: ${NAMES.join(', ')}`}`,
  );
}

/** Braces within braces, with no quote between them, are a language such as GraphQL. */
function isCode(template: string): boolean {
  return /\{\s*\w[^{}"]*\{/.test(template);
}

export function hasPlaceholder(template: string): boolean {
  return PLACEHOLDERS.namesIn(template).length > 0;
}

/** The first placeholder in a URL's path that an event with no file leaves empty. */
export function fileInPathOf(url: string): string | undefined {
  return PLACEHOLDERS.namesIn(pathOf(withPlainFields(url))).find(namesFile);
}

/** The name of a field can hold a `/`, a `?` or a `#`, which is then no part of the URL. */
export function withPlainFields(url: string): string {
  return replaceFieldForms(url, '{payload.x}');
}

export function pathOf(url: string): string {
  return url.split(/[?#]/, 1)[0] ?? '';
}
