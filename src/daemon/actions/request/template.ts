import { didYouMean } from '../../../base/text/did-you-mean.js';

const NAMES = ['path', 'dir', 'name', 'event', 'payload', 'paths', 'summary', 'output'] as const;

export type Placeholder = (typeof NAMES)[number];

/** `{{path}}` stands for the text `{path}`. */
const PATTERN = new RegExp(`\\{(\\{(?:${NAMES.join('|')})\\})\\}|\\{(${NAMES.join('|')})\\}`, 'g');

/** One pass, so a value that looks like a placeholder stays as it is. */
export function fill(template: string, value: (name: Placeholder) => string): string {
  return template.replace(PATTERN, (_whole, escaped, name) => escaped ?? value(name));
}

/** Says so if the text has a word in braces that looks like a placeholder, and is none. */
export function falsePlaceholderIn(template: string): string | undefined {
  const [, word] = /(?<![{$\w])\{([a-zA-Z]{3,})\}/.exec(template.replace(PATTERN, '')) ?? [];
  const hint = word && (didYouMean(word, NAMES) || ` The placeholders are: ${NAMES.join(', ')}`);
  return word && `{${word}} is no placeholder, and is sent as it stands.${hint}`;
}

export function hasPlaceholder(template: string): boolean {
  return [...template.matchAll(PATTERN)].some(([, , name]) => name);
}
