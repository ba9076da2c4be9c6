import { didYouMean } from '../../../base/text/did-you-mean.js';
import { namesFile } from '../missing-file.js';
import { misspeltPlaceholders } from '../misspelt-placeholders.js';
import { type Field, Placeholders, replaceFieldForms } from '../placeholder-syntax.js';

const NAMES = ['path', 'dir', 'name', 'event', 'payload', 'paths', 'summary', 'output'] as const;

export type Placeholder = (typeof NAMES)[number] | Field;

const PLACEHOLDERS = Placeholders.withFields(NAMES, { isAfterDollarToo: true });

export function fill(template: string, value: (name: Placeholder) => string): string {
  return PLACEHOLDERS.fill(template, value);
}

/** Says what is wrong with each word in braces that looks like a placeholder, and is none. */
export function falsePlaceholdersIn(template: string): string[] {
  // Braces within braces, with no quote between them, are a language such as GraphQL.
  const isCode = /\{\s*\w[^{}"]*\{/.test(template);
  const hints = new Map<string, string>();
  const words = PLACEHOLDERS.remove(template).matchAll(/(?<![{$\w])\{([a-zA-Z]{3,})\}/g);
  for (const [written, word = ''] of words) hints.set(written, didYouMean(word, NAMES));
  for (const { written, meant } of misspeltPlaceholders(template, NAMES, isCode))
    hints.set(written, meant ? ` Did you mean "${meant}"?` : '');
  return Array.from(
    hints,
    ([written, hint]) =>
      `${written} is no placeholder, and is sent as it stands.${hint || ` The placeholders are: ${NAMES.join(', ')}`}`,
  );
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
