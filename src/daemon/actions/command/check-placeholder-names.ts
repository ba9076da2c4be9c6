import type { JobSource } from '../../settings/kind.js';
import { type Misspelling, misspeltPlaceholders } from '../misspelt-placeholders.js';
import { findCode } from './code/find-code.js';
import { isQueryLanguage } from './code/query-languages.js';
import type { CommandConfig } from './command-config.js';
import { type Placeholder, VARIABLES } from './placeholders.js';

const NAMES = Object.keys(VARIABLES);

/** Warns of a word in braces that looks like a placeholder, and reaches the command as it stands. */
export function checkPlaceholderNames(
  { run, shell, stdin }: CommandConfig,
  { warn }: JobSource,
): void {
  const isText = typeof run === 'string';
  const argv = isText ? [shell, '-c', run] : run;
  const code = findCode(argv, stdin).filter(({ kind }) => /shell|code|input/.test(kind));
  const hasQuery = argv.some(isQueryLanguage);
  const isCode = (text: string) => hasQuery || code.some((each) => each.text.includes(text));
  for (const [key, texts] of Object.entries({ run: [run].flat(), stdin: [stdin ?? ''] })) {
    const slips = texts.flatMap((text) =>
      misspeltPlaceholders(text, NAMES, isCode(text)).map((slip) =>
        explain(
          slip,
          key === 'run' && code.some((each) => each.kind === 'shell' && each.text === text),
        ),
      ),
    );
    for (const slip of new Set(slips)) warn(slip, key);
    const [, name] = /(?<![{$%])\{(summary|output)\}/.exec(texts.join(' ')) ?? [];
    if (name) {
      const variable = `$LOOPD_${name.toUpperCase()}`;
      warn(`{${name}} is replaced only in a request. In a shell command, write "${variable}"`, key);
    }
  }
}

function explain({ written, meant }: Misspelling, isInShell: boolean): string {
  const cause = `${written} is no placeholder, and is passed on as it stands.`;
  if (!meant) return `${cause} The placeholders are: ${NAMES.join(', ')}`;
  return isInShell
    ? `${cause} For {${meant}} in a shell command, write "$${VARIABLES[meant as Placeholder]}"`
    : `${cause} Did you mean "{${meant}}"?`;
}
