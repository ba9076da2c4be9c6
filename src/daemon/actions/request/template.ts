const NAMES = ['path', 'dir', 'name', 'event', 'payload', 'paths', 'summary', 'output'] as const;

export type Placeholder = (typeof NAMES)[number];

/** `{{path}}` stands for the text `{path}`. */
const PATTERN = new RegExp(`\\{(\\{(?:${NAMES.join('|')})\\})\\}|\\{(${NAMES.join('|')})\\}`, 'g');

/** One pass, so a value that looks like a placeholder stays as it is. */
export function fill(template: string, value: (name: Placeholder) => string): string {
  return template.replace(PATTERN, (_whole, escaped, name) => escaped ?? value(name));
}

export function hasPlaceholder(template: string): boolean {
  return [...template.matchAll(PATTERN)].some(([, , name]) => name);
}
