// Programs such as jq, whose argument is code, though none that can run a command.

import { takesOnlyData } from './find-code.js';
import { Options } from './read-options.js';
import { programName } from './shell-arguments.js';

const NAMES = /^(jq|gojq|yq|jaq|mlr)$/;
const TAKES_TWO = /^--(arg|argjson|slurpfile|rawfile)$/;
const YQ_ACTION = /^(e|eval|ea|eval-all)$/;
const SYNTAX = {
  valued: 'LIop',
  long: 'indent library-path output-format input-format',
  permutes: true,
};

export function isQueryLanguage(program: string): boolean {
  return NAMES.test(programName(program));
}

/** The arguments that are a query, behind whatever wrapper. */
export function findQueries(command: readonly string[]): { program: string; text: string }[] {
  const start = command.findIndex(isQueryLanguage);
  if (start < 0 || takesOnlyData(command[0] ?? '')) return [];
  const [path = '', ...args] = command.slice(start);
  const program = programName(path);
  return queriesAmong(program, args).map((text) => ({ program, text }));
}

function queriesAmong(program: string, args: readonly string[]): readonly string[] {
  // Each of Miller's verbs has options of its own, so any argument after these may be code.
  if (program === 'mlr') {
    const verb = args.findIndex((each) => each === 'put' || each === 'filter');
    return verb < 0 ? [] : args.slice(verb + 1);
  }
  const rest = args.filter(
    (_, i) => ![i, i - 1, i - 2].some((at) => TAKES_TWO.test(args[at] ?? '')),
  );
  const options = new Options(rest, SYNTAX);
  if (options.has('from-file') || (program !== 'yq' && options.has('f'))) return [];
  const skipped = program === 'yq' && YQ_ACTION.test(options.operands[0] ?? '') ? 1 : 0;
  return [...options.values('expression'), ...options.operands.slice(skipped, skipped + 1)];
}
