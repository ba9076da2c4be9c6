// The names that a watch's `waitFor` gives to the companions of a file.

import { basename, dirname, join, parse } from 'node:path';

const PLACEHOLDER = /\{(?:name|stem)\}/;

/** Why a template cannot be used, if it cannot. */
export function faultOfTemplate(template: string): string | undefined {
  const [before, after, ...more] = template.split(PLACEHOLDER);
  const unknown = /\{[^{}]*\}/.exec([before, after, ...more].join(' '));
  if (unknown) return `${unknown[0]} is not known here. Use {name} or {stem}, as in "{name}.md5"`;
  if (after === undefined || more.length > 0)
    return 'This needs one {name} or {stem}, as in "{name}.md5"';
  if (template.includes('/')) return "A companion is in its file's folder, so its name has no /";
  if (!before && !after)
    return 'Every file would be a companion. Add an ending, as in "{stem}.md5"';
  return undefined;
}

export function companionsOf(path: string, templates: readonly string[] = []): string[] {
  const { base, name: stem } = parse(path);
  const fill = (placeholder: string) => (placeholder === '{name}' ? base : stem);
  return templates.map((template) => join(dirname(path), template.replace(PLACEHOLDER, fill)));
}

/** It goes by the name alone, since a companion may come before its file. */
export function isCompanion(path: string, templates: readonly string[] | undefined): boolean {
  if (!templates) return false;
  const name = basename(path);
  return templates.some((template) => {
    const [before = '', after = ''] = template.split(PLACEHOLDER);
    return (
      name.length > before.length + after.length && name.startsWith(before) && name.endsWith(after)
    );
  });
}
