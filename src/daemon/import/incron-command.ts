// incron pastes a file's name into the command's text. Here each of its wildcards becomes a
// reference to a variable, quoted to suit the place where it stands, so the name stays text.

import { basename } from 'node:path';
import { isShell } from '../config/placeholders.js';

export type Wildcards = Readonly<Record<string, string>>;

/** Programs that take their arguments, or what follows a flag, as code. */
const EVALUATES_ARGUMENTS = /^(eval|ssh|su|runuser|watch|trap|let|at|batch|parallel|tmux|screen)$/;
const TAKES_A_PROGRAM = /^([gmn]?awk|sed)$/;
const INTERPRETER = /^(python[\d.]*|perl|ruby|node|php|lua|flock|script|sqlite3|psql|mysql)$/;

interface Word {
  text: string;
  hasWildcard: boolean;
  /** The shell expands a variable in it. */
  expands?: boolean;
}

/** One level of `$( )`, or the top. */
interface Scope {
  quote: string;
  depth: number;
  /** The simple commands in it, each a list of words. */
  readonly commands: Word[][];
}

/**
 * Throws for a command that would read the name as code a second time, which no quoting can
 * prevent.
 */
export function rewriteCommand(command: string, wildcards: Wildcards): string {
  const newScope = (): Scope => ({
    quote: '',
    depth: 0,
    commands: [[{ text: '', hasWildcard: false }]],
  });
  const scopes = [newScope()];
  const all = [...scopes];
  let result = '';
  let isEscaped = false;
  // incron's own pass comes first, and knows nothing of the shell's quoting.
  for (const [token] of command.matchAll(/\$\$\(|\$[$@#%&(]|./gsu)) {
    const scope = scopes.at(-1) as Scope;
    const words = scope.commands.at(-1) as Word[];
    const variable = wildcards[token];
    const text = token.replace('$$', () => '$');
    if (variable !== undefined) {
      if (isEscaped) result = scope.quote ? `${result}\\` : result.slice(0, -1);
      const reference = `\${${variable}}`;
      result += { '': `"${reference}"`, '"': reference, "'": `'"${reference}"'` }[scope.quote];
      for (const open of scopes) (open.commands.at(-1)?.at(-1) as Word).hasWildcard = true;
      isEscaped = false;
      continue;
    }
    result += text;
    const isPlain: boolean = isEscaped || (scope.quote === "'" && text !== "'");
    isEscaped = !isPlain && text === '\\';
    if (!isPlain && text === '$') (words.at(-1) as Word).expands = true;
    if (isPlain) (words.at(-1) as Word).text += text;
    else if (text === '$(') all.push(scopes[scopes.push(newScope()) - 1] as Scope);
    else if (text === scope.quote) scope.quote = '';
    else if (!scope.quote && /^["']$/.test(text)) scope.quote = text;
    else if (!scope.quote && /^\s$/.test(text)) words.push({ text: '', hasWildcard: false });
    else if (!scope.quote && /^[;&|()]$/.test(text)) {
      if (text === '(') scope.depth++;
      if (text === ')' && scope.depth-- === 0 && scopes.length > 1) scopes.pop();
      else scope.commands.push([{ text: '', hasWildcard: false }]);
    } else if (!isEscaped) (words.at(-1) as Word).text += text;
  }
  const commands = all
    .flatMap((scope) => scope.commands)
    .map((words) => words.filter((word) => word.text || word.hasWildcard));
  if (commands.flat().some((word) => word.hasWildcard)) checkSafe(result, commands);
  return result;
}

function checkSafe(script: string, commands: readonly Word[][]): void {
  const culprit = /`|\(\(|\$\[/.exec(script)?.[0] ?? commands.map(evaluatorIn).find(Boolean);
  if (!culprit) return;
  throw new Error(
    `${culprit} could take a file's name for code. Move this into a script that gets "$@/$#" as an argument`,
  );
}

function evaluatorIn(words: readonly Word[]): string | undefined {
  const first = words.find((word) => !/^\w+=/.test(word.text));
  if (first?.hasWildcard && first.text === '') return 'Running the file by its name';
  return words.find((word, i) =>
    readsCode(word === first, basename(word.text), words.slice(i + 1), words),
  )?.text;
}

function readsCode(
  isFirst: boolean,
  program: string,
  rest: readonly Word[],
  words: readonly Word[],
): boolean {
  // A variable of the shell's may have been given the name.
  const isTainted = (word: Word | undefined) => Boolean(word?.hasWildcard || word?.expands);
  const operands = rest.filter(({ text }) => !text.startsWith('-'));
  const flag = rest.findIndex(({ text }) => /^(-[a-z]*[cer][a-z]*|--eval|--command)$/i.test(text));
  const code =
    flag < 0 ? undefined : rest.slice(flag + 1).find(({ text }) => !text.startsWith('-'));
  if (EVALUATES_ARGUMENTS.test(program)) return isFirst || rest.some(isTainted);
  if (TAKES_A_PROGRAM.test(program)) return isTainted(code) || isTainted(operands[0]);
  // A shell with no script reads one from its input, and one under xargs may be handed it.
  if (isShell(program) && (operands.length === 0 || words.some(({ text }) => text === 'xargs')))
    return true;
  return (isShell(program) || INTERPRETER.test(program)) && isTainted(code);
}
