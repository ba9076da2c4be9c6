// A job's `key`, which is filled in from an event before there is a run.

import { basename, dirname } from 'node:path';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import { misspeltPlaceholders } from './misspelt-placeholders.js';
import { PayloadFields, PlaceholderError } from './payload-fields.js';
import { isField, Placeholders } from './placeholder-syntax.js';

const NAMES = ['path', 'dir', 'name', 'event', 'payload'] as const;
const PLACEHOLDERS = Placeholders.withFields(NAMES);
const BATCH = Placeholders.named(['paths']);
const SUBJECT = 'its key';

/** Throws if the event lacks what the key needs. A payload that is not UTF-8 gives its base64. */
export function keyOf(template: string, event: TriggerEvent): string {
  const { type, path, payload } = event;
  const fields = new PayloadFields(event);
  return PLACEHOLDERS.fill(template, (name) => {
    if (isField(name)) return fields.nameIn(name, SUBJECT);
    if (name === 'event') return type;
    if (name === 'payload') {
      if (payload) return payload;
      throw new PlaceholderError(SUBJECT, name, `the ${type} event has no payload`);
    }
    if (path === undefined)
      throw new PlaceholderError(SUBJECT, name, `the ${type} event has no file`);
    return { path, dir: dirname(path), name: basename(path) }[name];
  });
}

export function checkKeyTemplate(template: string): { problems: string[]; warnings: string[] } {
  const problems =
    BATCH.namesIn(template).length > 0
      ? ['A key is made for one event, so it cannot hold {paths}. Use {path} or {dir}']
      : [];
  const warnings = slipsIn(BATCH.remove(PLACEHOLDERS.remove(template)));
  if (problems.length + warnings.length + PLACEHOLDERS.namesIn(template).length === 0)
    warnings.push(
      'This has no placeholder, so every event gets the same key. Use one such as {path} or {payload.id}',
    );
  return { problems, warnings };
}

/** No program reads a key, so any word in braces was meant as a placeholder. */
function slipsIn(text: string): string[] {
  const slips = new Map<string, string | undefined>();
  for (const [written] of text.matchAll(/(?<![{$])\{[a-z][\w.-]*\}/gi))
    slips.set(written, undefined);
  for (const { written, meant } of misspeltPlaceholders(text, NAMES, false))
    slips.set(written, meant === 'paths' ? undefined : meant);
  return Array.from(slips, ([written, meant]) => {
    const hint = meant
      ? `Did you mean "{${meant}}"?`
      : `The placeholders are: ${NAMES.join(', ')}, payload.FIELD`;
    return `${written} is no placeholder, and stays in the key as it stands. ${hint}`;
  });
}
