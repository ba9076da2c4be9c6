// These only warn, since the text may be meant as it stands.

import type { JobSource } from '../../settings/kind.js';
import { misspeltFields } from '../misspelt-placeholders.js';
import { FIELDS_ALONE, type Field, type Found } from '../placeholder-syntax.js';
import { explainWarning } from './check-command.js';
import { findInterpreter } from './code/interpreters.js';
import { isQueryLanguage } from './code/query-languages.js';
import { splitWords } from './code/shell-words.js';
import type { CommandConfig } from './command-config.js';
import { type FieldPlace, findFieldPlaces } from './field-places.js';
import { isShell } from './placeholders.js';

/** A shell, an interpreter or the loader takes their values for code, or for where code is. */
const RUN_AS_CODE =
  /^(BASH_ENV|BASH_FUNC_.*|PS4|PROMPT_COMMAND|NODE_OPTIONS|PERL5OPT|RUBYOPT|LD_PRELOAD|GIT_SSH_COMMAND)$/;

/** Warns of a field of the payload that would not reach the command as its author means it to. */
export function checkFields(config: CommandConfig, { warn }: JobSource): void {
  for (const each of findFieldPlaces(config)) {
    const warning = each.isCode ? explainLeft(each) : explainRisk(each);
    if (warning) warn(warning, each.place === 'stdin' ? 'stdin' : 'run');
  }
  for (const [name, value] of Object.entries(config.env)) {
    const [field] = FIELDS_ALONE.namesIn(value ?? '');
    if (field && RUN_AS_CODE.test(name))
      warn(
        `{${field}} is in ${name}, so a payload could run as code. Use another variable`,
        'env',
        name,
      );
    for (const { written, meant } of misspeltFields(value ?? '')) {
      // Any other text of a variable may be a secret.
      if (meant)
        warn(
          `${written} is no placeholder, and is passed on as it stands. Did you mean "{${meant}}"?`,
          'env',
          name,
        );
    }
  }
}

function explainRisk({ text, code }: FieldPlace): string | undefined {
  const found = FIELDS_ALONE.find(text).find(({ before }) => code.kind !== 'option' || !before);
  return found && explainWarning({ ...code, name: found.name });
}

function explainLeft(place: FieldPlace): string | undefined {
  const found = FIELDS_ALONE.find(place.text).find((each) => isSlip(each, place));
  if (!found) return undefined;
  return (
    `{${found.name}} is not replaced in what ${place.code.program} may run as code. ` +
    `Pass it as an argument of its own, or set env: { VALUE: "{${found.name}}" } and read that variable`
  );
}

/** A shell has no use for such braces. Other languages do, as in Python's `f"{payload.a}"`. */
function isSlip({ before, after }: Found<Field>, { text, code }: FieldPlace): boolean {
  if (!before && !after) return true;
  const isForShell =
    code.kind === 'shell' ||
    code.kind === 'file' ||
    code.program === 'ssh' ||
    isShell(code.program);
  if (isForShell && !hasOtherLanguage(text)) return true;
  const [, quote] = /(?:^|[\s(,=])(["'])$/.exec(before) ?? [];
  return quote !== undefined && after.startsWith(quote) && !/\bf["']/.test(before);
}

function hasOtherLanguage(script: string): boolean {
  return (
    script.includes('<<') ||
    splitWords(script).some((word) => findInterpreter(word) || isQueryLanguage(word))
  );
}
