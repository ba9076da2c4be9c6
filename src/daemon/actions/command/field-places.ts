// `{payload.a}` can mean something in a program's own language, so in code it is left as it stands.

import { escapeFields, replaceFieldForms } from '../placeholder-syntax.js';
import { type Code, findCode } from './code/find-code.js';
import { findQueries } from './code/query-languages.js';
import type { CommandConfig } from './command-config.js';

type Command = Pick<CommandConfig, 'run' | 'shell' | 'stdin'>;

/** The index of an argument, or the input. A `run` that is text is the argument 2 of its shell. */
export type Place = number | 'stdin';

/** An argument or an input that has a field in it, and that some program interprets. */
export interface FieldPlace {
  readonly place: Place;
  readonly text: string;
  readonly code: Code;
  /** Whether it may be run, so that its fields are not replaced. */
  readonly isCode: boolean;
}

export function findFieldPlaces({ run, shell, stdin }: Command): FieldPlace[] {
  const argv = typeof run === 'string' ? [shell, '-c', run] : run;
  // Wrappers cut and join arguments, and two may be equal, so a mark tells where code came from.
  const markOf = (place: Place) => `{payload.${place}}`;
  const marked = argv.map((text, i) => replaceFieldForms(text, markOf(i)));
  const found: Code[] = [
    ...findCode(marked, stdin && replaceFieldForms(stdin, markOf('stdin'))),
    ...findQueries(marked).map((query) => ({
      ...query,
      kind: 'code' as const,
      safeForm: undefined,
    })),
  ];
  const texts: [Place, string][] = [...argv.entries(), ['stdin', stdin ?? '']];
  return texts.flatMap(([place, text]) => {
    const holders = found.filter((code) => code.text.includes(markOf(place)));
    const code = holders.find(mayBeRun) ?? holders[0];
    return code ? { place, text, code, isCode: mayBeRun(code) } : [];
  });
}

/** Where a field stays as it is written, and so does one in double braces. */
export function placesOfCode(command: Command): ReadonlySet<Place> {
  return new Set(findFieldPlaces(command).flatMap(({ place, isCode }) => (isCode ? place : [])));
}

/** The `stdin` that keeps the fields in the command's own from being replaced. */
export function escapeFieldsInInput(command: Command & { readonly stdin: string }): string {
  return placesOfCode(command).has('stdin') ? command.stdin : escapeFields(command.stdin);
}

function mayBeRun({ kind }: Code): boolean {
  return kind !== 'option' && kind !== 'expanded';
}
