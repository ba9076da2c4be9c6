// Which of a shell's arguments are code. Each family of shells reads its options in its own way.

import { basename } from 'node:path';
import { Options } from './read-options.js';

export interface ShellCall {
  readonly code: readonly string[];
  /** A script's name, which ksh runs as code when there is no such file. */
  readonly fileOrCode?: string | undefined;
  /** An operand that would be an option with code in it, if it started with a dash. */
  readonly openOperand?: string | undefined;
  readonly readsInput: boolean;
  /** The file that a shell of the Bourne kind takes its code from. */
  readonly script?: string | undefined;
  /** What the script is given. */
  readonly parameters: readonly string[];
}

const FAMILIES = {
  bash: /^(r?bash|sh)$/,
  ash: /^(dash|ash|hush)$/,
  zsh: /^r?zsh$/,
  ksh: /^r?ksh$/,
  mksh: /^(r?[ml]ksh|pdksh|l?oksh|posh)$/,
  yash: /^yash$/,
  csh: /^(t|bsd-)?csh$/,
  fish: /^fish$/,
};

export type Family = keyof typeof FAMILIES;

/** bash takes these with one dash too, so their letters are no cluster. */
const BASH_WORDS =
  /^-(debug(ger)?|dump-(po-)?strings|help|init-file|login|noediting|noprofile|norc|posix|pretty-print|rcfile|restricted|verbose|version)$/;
const VALUED_LETTERS: Partial<Record<Family, string>> = { bash: 'oO', ksh: 'oR', mksh: 'oT' };
const LONG_WITH_VALUE = /^--?(rcfile|init-file)$|^--(emulate|profile)$/;
const FISH = {
  valued: 'cCdDfop',
  long: 'command init-command debug debug-output debug-stack-frames features profile profile-startup',
};

export const STANDARD_INPUT = /^(-|\/dev\/stdin|\/(dev|proc\/self)\/fd\/0)$/;

/** Without its folder and its version: `python` for `/usr/bin/python3.12`. */
export function programName(program: string): string {
  return basename(program).replace(/(-?\d[\d.]*[a-z]?\+?m?)?([-.](static|distrib|exe))?$/, '');
}

export function shellFamily(program: string): Family | undefined {
  const name = programName(program);
  return (Object.keys(FAMILIES) as Family[]).find((family) => FAMILIES[family].test(name));
}

export function readShellCall(family: Family, args: readonly string[]): ShellCall {
  if (family === 'csh') return readCsh(args);
  return family === 'fish' ? readFish(args) : readBourne(family, args);
}

/** Here `-c` has no value: it says that the first operand, after all the options, is code. */
function readBourne(family: Family, args: readonly string[]): ShellCall {
  const isKorn = family === 'ksh' || family === 'mksh';
  // These read on in a cluster after -o, whose value is always the next argument.
  const valuesFollow = family === 'bash' || family === 'ash';
  const valued = VALUED_LETTERS[family] ?? 'o';
  let flags = '';
  let next = 0;
  while (/^[-+]/.test(args[next] ?? '')) {
    const argument = args[next++] as string;
    if (/^(--?|\+-)$/.test(argument) || (argument === '+' && !valuesFollow)) break;
    if (/^[-+]-/.test(argument) || (family === 'bash' && !flags && BASH_WORDS.test(argument))) {
      if (LONG_WITH_VALUE.test(argument)) next++;
      if (family === 'yash' && /^--cm/.test(argument)) flags += 'c';
      continue;
    }
    for (let i = 1; i < argument.length; i++) {
      const letter = argument.charAt(i);
      if (family !== 'mksh' || argument[0] === '-') flags += letter;
      if (!valued.includes(letter)) continue;
      const rest = valuesFollow ? '' : argument.slice(i + 1);
      const isBare = isKorn && letter === 'o' && /^[-+]/.test(args[next] ?? '');
      const value = rest || (isBare ? '' : args[next++]);
      if (family === 'yash' && value?.startsWith('cm')) flags += 'c';
      if (rest) break;
    }
    if (family === 'zsh' && (flags.includes('b') || argument.endsWith('-'))) break;
  }
  const [first, ...parameters] = args.slice(next);
  if (flags.includes('c')) {
    const code = first === undefined ? [] : [first];
    return { code, readsInput: false, parameters: parameters.slice(1) }; // The first is $0.
  }
  const readsInput = flags.includes('s') || STANDARD_INPUT.test(first ?? '-');
  const fileOrCode = family === 'ksh' && !readsInput ? first : undefined;
  const script = readsInput || fileOrCode ? undefined : first;
  return { code: [], fileOrCode, readsInput, script, parameters };
}

/** Each `c` of a cluster takes the next argument, and the options go on after it. */
function readCsh(args: readonly string[]): ShellCall {
  const code: string[] = [];
  let flags = '';
  let next = 0;
  while (!flags.includes('b') && args[next]?.startsWith('-')) {
    const letters = args[next++] as string;
    flags += letters;
    for (const letter of letters) if (letter === 'c') code.push(args[next++] ?? '');
  }
  const readsInput =
    code.length === 0 && (/[ist]/.test(flags) || STANDARD_INPUT.test(args[next] ?? '-'));
  return { code, readsInput, parameters: args.slice(next) };
}

function readFish(args: readonly string[]): ShellCall {
  const options = new Options(args, FISH);
  const [first] = options.operands;
  return {
    code: options.values('c', 'command', 'C', 'init-command'),
    openOperand: options.isOpen ? first : undefined,
    readsInput: !options.has('c', 'command') && STANDARD_INPUT.test(first ?? '-'),
    parameters: options.operands,
  };
}
