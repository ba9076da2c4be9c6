import { didYouMean } from '../../../base/text/did-you-mean.js';
import { namesFile } from '../missing-file.js';
import { misspeltPlaceholders } from '../misspelt-placeholders.js';

const NAMES = ['path', 'dir', 'name', 'event', 'payload', 'paths', 'summary', 'output'] as const;

export type Placeholder = (typeof NAMES)[number];

/** `{{path}}` stands for the text `{path}`. */
const PATTERN = new RegExp(`\\{(\\{(?:${NAMES.join('|')})\\})\\}|\\{(${NAMES.join('|')})\\}`, 'g');

/** One pass, so a value that looks like a placeholder stays as it is. */
export function fill(template: string, value: (name: Placeholder) => string): string {
  return template.replace(PATTERN, (_whole, escaped, name) => escaped ?? value(name));
}

/** Says what is wrong with each word in braces that looks like a placeholder, and is none. */
export function falsePlaceholdersIn(template: string): string[] {
  // Braces within braces, with no quote between them, are a language such as GraphQL.
  const isCode = /\{\s*\w[^{}"]*\{/.test(template);
  const hints = new Map<string, string>();
  const words = template.replace(PATTERN, ' ').matchAll(/(?<![{$\w])\{([a-zA-Z]{3,})\}/g);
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
  return [...template.matchAll(PATTERN)].some(([, , name]) => name);
}

/** The first placeholder in a URL's path that an event with no file leaves empty. */
export function fileInPathOf(url: string): string | undefined {
  return Array.from(pathOf(url).matchAll(PATTERN), ([, , name = '']) => name).find(namesFile);
}

export function pathOf(url: string): string {
  return url.split(/[?#]/, 1)[0] ?? '';
}
