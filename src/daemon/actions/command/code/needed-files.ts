// Follows a command to the programs and scripts that it needs before it has changed anything. It
// stops where it cannot be sure, since a command may well build what it runs next.

import { isAbsolute, resolve } from 'node:path';
import { findInterpreter } from './interpreters.js';
import { type Family, programName, readShellCall, shellFamily } from './shell-arguments.js';
import { leadingPipelines } from './shell-words.js';
import { unwrap } from './wrappers.js';

/** Where names are looked up. What is not known is absent. */
export interface Place {
  readonly cwd: string | undefined;
  readonly PATH: string | undefined;
  readonly home: string | undefined;
}

export interface NeededFile {
  /** A program must be executable, and a script only has to be there. */
  readonly role: 'program' | 'script' | 'folder';
  readonly name: string;
  readonly place: Place;
  /** The program that reads a script. */
  readonly reader?: string;
}

/** Stands for a word that only a run can tell. No argument can hold it. */
export const UNKNOWN = '\0';

const MAX_DEPTH = 8;

/** They run their command on this machine, and in the same folder. */
const LOCAL_WRAPPERS =
  /^(env|sudo|nice|ionice|nohup|setsid|timeout|flock|stdbuf|time|chronic|taskset|chrt|exec)$/;
/** The options of env and sudo that change the folder or the PATH, or hide the command. */
const MOVES = /^(-\w*[CDRSPisuelv]\w*|--(?!user\b).*|-|PATH=.*)$/s;

const BUILT_IN = new Set(
  `! . : [[ ]] alias bg bind break builtin caller case cd command compgen complete continue coproc
  declare dirs disown do done echo elif else enable esac eval exec exit export false fc fg fi for
  function getopts hash help history if jobs kill let local logout mapfile popd printf pushd pwd read
  readarray readonly return select set shift shopt source suspend test then time times trap true type
  typeset ulimit umask unalias unset until wait while`.split(/\s+/),
);
/** After these, the next command finds all as it was. */
const HARMLESS = /^(set|umask|ulimit|export)$/;
/** So it is after these, unless they write a file. */
const PRINTS = /^(echo|printf|date)$/;
/** If such a name is an option's value after all, it is still code that has to be there. */
const SOURCE_FILE = /\.([cm]?[jt]sx?|py|rb|pl|php|lua|awk|sed|jl|R|tcl|ps1)$/;
const ASSIGNMENT = /^\w+\+?=/;

export function neededFiles(command: readonly string[], place: Place, depth = 0): NeededFile[] {
  const [program = '', ...args] = command;
  // A number is the process or the descriptor that a wrapper was given in place of a command.
  if (/^\d*$/.test(program) || program.includes(UNKNOWN) || depth > MAX_DEPTH) return [];
  return [{ role: 'program', name: program, place }, ...neededBy(program, args, place, depth)];
}

function neededBy(
  program: string,
  args: readonly string[],
  place: Place,
  depth: number,
): NeededFile[] {
  const name = programName(program);
  const asScript = (script: string | undefined): NeededFile[] =>
    script && !script.includes(UNKNOWN)
      ? [{ role: 'script', name: script, place, reader: name }]
      : [];
  const family = shellFamily(program);
  if (family === 'csh' || family === 'fish') return [];
  if (family) {
    const { code, script } = readShellCall(family, args);
    // A profile can change the PATH and the folder.
    const readsProfile = args.some((each) => /^(-[a-z]*[li][a-z]*|--login)$/.test(each));
    const inner = readsProfile ? { ...place, cwd: undefined, PATH: undefined } : place;
    return [...asScript(script), ...code.flatMap((text) => inScript(text, family, inner, depth))];
  }
  if (name === 'java')
    return args.includes('-jar')
      ? asScript(args[args.indexOf('-jar') + 1]?.match(/.*\.jar$/)?.[0])
      : [];
  const script = findInterpreter(program)?.read(args).script;
  if (script) {
    // It may be a subcommand, or the value of an option that the tables lack.
    const isSure = script === args[0] && !/^(node|nodejs|bun|tsx)$/.test(name);
    return isSure || looksLikeScript(script, args.slice(0, args.indexOf(script)))
      ? asScript(script)
      : [];
  }
  const command = LOCAL_WRAPPERS.test(name) ? unwrap(program, args)?.command : undefined;
  if (!command) return [];
  const own = args.slice(0, Math.max(args.length - command.length, 0));
  const moves = (each: string) => MOVES.test(each) && !(name === 'sudo' && each === '-u');
  if (own.includes(UNKNOWN) || (/^(env|sudo)$/.test(name) && own.some(moves))) return [];
  return neededFiles(command, name === 'sudo' ? { ...place, PATH: undefined } : place, depth + 1);
}

function looksLikeScript(word: string, options: readonly string[]): boolean {
  // Node's --test takes globs, and Bun's --cwd looks elsewhere.
  if (/[*?[{]/.test(word) || options.some((each) => each.startsWith('--cwd'))) return false;
  const mayBeValue = /^--[^=]+$/.test(options.at(-1) ?? '');
  return mayBeValue ? SOURCE_FILE.test(word) : /^\.{0,2}\/|\.[a-z]\w{0,3}$/i.test(word);
}

function inScript(text: string, family: Family, start: Place, depth: number): NeededFile[] {
  // The other shells have more commands of their own than are listed here.
  let place = family === 'bash' || family === 'ash' ? start : { ...start, PATH: undefined };
  const needed: NeededFile[] = [];
  for (const pipeline of leadingPipelines(text, place.home)) {
    if (pipeline.flat().some((word) => word?.startsWith('PATH=')))
      place = { ...place, PATH: undefined };
    const commands = pipeline.map((words) => {
      const known = words.map((word) => word ?? UNKNOWN);
      const first = known.findIndex((word) => !ASSIGNMENT.test(word));
      return first < 0 ? ['export'] : known.slice(first);
    });
    for (const [program = '', ...args] of commands) {
      if (BUILT_IN.has(program)) needed.push(...neededBy(program, args, place, depth + 1));
      else needed.push(...neededFiles([program, ...args], place, depth + 1));
    }
    const [program = '', folder = UNKNOWN] = commands[0] ?? [];
    if (commands.length > 1) break;
    if (program === 'cd' && !/^-|\0/.test(folder)) {
      needed.push({ role: 'folder', name: folder, place });
      place = { ...place, cwd: pathFrom(place, folder) };
    } else if (!HARMLESS.test(program) && (!PRINTS.test(program) || text.includes('>'))) break;
  }
  return needed;
}

export function pathFrom({ cwd }: Place, name: string): string | undefined {
  if (isAbsolute(name)) return name;
  // Behind a link, .. is not what the text of the path suggests.
  return cwd && (name.split('/').includes('..') ? `${cwd}/${name}` : resolve(cwd, name));
}
