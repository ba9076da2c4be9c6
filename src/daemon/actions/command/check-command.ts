import { basename } from 'node:path';
import type { JobSource } from '../../settings/kind.js';
import { type Code, findCode, isRun } from './code/find-code.js';
import type { CommandConfig } from './command-config.js';
import { type Placeholder, placeholdersIn, VARIABLES } from './placeholders.js';

interface Pasted<Name = Placeholder> extends Code {
  readonly name: Name;
}

/** Reports a command that would not treat an event's text as its author means it to. */
export function checkPlaceholders(
  { run, shell, stdin }: CommandConfig,
  { report, warn }: JobSource,
): void {
  const isText = typeof run === 'string';
  const [inText] = isText ? placeholdersIn(run) : [];
  if (inText) {
    report(
      `{${inText}} is not replaced in a shell command, where a file name could run as code. ` +
        `Write "$${VARIABLES[inText]}", or make run a list of arguments with no shell`,
      'run',
    );
    return;
  }
  const argv = isText ? [shell, '-c', run] : run;
  const pasted = findCode(argv, stdin).flatMap(placeholdersOf);
  const refused = pasted.find((each) => isRefused(each, argv));
  if (refused) report(explainRefusal(refused), 'run');
  else if (argv.some((each) => each !== '{paths}' && placeholdersIn(each).includes('paths')))
    report('{paths} becomes several arguments, so it must be an argument by itself', 'run');
  else {
    const inRun = pasted.find(({ kind }) => kind !== 'input');
    const inInput = pasted.find(({ kind }) => kind === 'input');
    if (inRun) warn(explainWarning(inRun), 'run');
    if (inInput) warn(explainWarning(inInput), 'stdin');
  }
}

function placeholdersOf(code: Code): Pasted[] {
  // The other placeholders start with a slash or a letter.
  const text = code.kind === 'option' ? /^\{(name|payload)\}/.exec(code.text)?.[0] : code.text;
  return placeholdersIn(text ?? '').map((name) => ({ ...code, name }));
}

/**
 * What may be harmless gets only a warning: text that is not sure to reach a shell, and `{event}`,
 * which is a word of loopd's own. The plain spelling `sh -c` is refused wherever it stands.
 */
function isRefused(pasted: Pasted, argv: readonly string[]): boolean {
  const { kind, name, text } = pasted;
  if (kind === 'shell' && name !== 'event') return true;
  if (!isRun(pasted)) return false;
  const shell = argv.findIndex((each) => /^(ba|da|a|z|k|mk|c|tc|fi)?sh$/.test(basename(each)));
  const flag = argv.findIndex((each, i) => i > shell && /^-[a-z]*c[a-z]*$/.test(each));
  if (shell < 0 || flag < 0) return false;
  return text === argv.slice(flag + 1).find((each) => !each.startsWith('-'));
}

function showSafeForm({ safeForm, program, name }: Pasted<string>): string {
  if (!safeForm) return 'Put the code in a file, and give that the value as an argument';
  const value = name === 'paths' && safeForm.includes('={}') ? '{path}' : `{${name}}`;
  const form = name === 'paths' ? safeForm.replace('"$1"', '"$@"') : safeForm;
  const keys = form.replace('$0', () => program).replace('{}', () => value);
  return `Keep any program that it runs under, such as sudo, and hand the value over as data, like this: ${keys}`;
}

function explainRefusal(pasted: Pasted): string {
  const { name, program, cutOffBy } = pasted;
  const variable = `$${VARIABLES[name]}`;
  const inPlace = cutOffBy
    ? `${cutOffBy} may not pass ${variable} on.`
    : `Write "${variable}", or keep it out of the code.`;
  const cause = `{${name}} is in code that ${program} runs, so a file name or a payload could run as a command.`;
  return `${cause} ${inPlace} ${showSafeForm(pasted)}`;
}

export function explainWarning(pasted: Pasted<string>): string {
  const { name, program, kind } = pasted;
  const risk = 'so a file name or a payload could run as code';
  const causes = {
    shell: `is pasted into code that ${program} runs`,
    code: `is pasted into code that ${program} runs, ${risk}`,
    input: `is pasted into input that ${program} runs, ${risk}`,
    file: `names a script, and ${program} runs the name itself as code if there is no such file`,
    option: `is an option to ${program} if it starts with a dash and no -- comes first, ${risk}`,
    expanded: `is in text that ${program} ${program === 'sudo' ? '-s or -i' : '-S'} expands, so a value with a $ in it would be changed`,
  };
  return `{${name}} ${causes[kind]}. ${showSafeForm(pasted)}`;
}
