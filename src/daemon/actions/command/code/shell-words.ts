// A rough reading of shell text: enough to name the programs in it, and never used to run them.

const TOKEN =
  /#.*|(?:[^\s;&|()<>'"\\]|\\[\s\S]|'[^']*'|"(?:[^"\\]|\\[\s\S])*")+|>[>&]?|<|\|\||[;&|()\n]/g;
const QUOTED = /\\([\s\S])|'([^']*)'|"((?:[^"\\]|\\[\s\S])*)"/g;
const NO_PROGRAM = /^(\w+=.*|if|then|elif|else|while|until|do|!|\{)$/s;

type Word = string | undefined;

function unquote(word: string): string {
  return word.replace(QUOTED, (_whole, escaped, single, double) => escaped ?? single ?? double);
}

export function splitWords(text: string): string[] {
  return (text.match(TOKEN) ?? []).map(unquote);
}

/** The commands that read the script's own input, and not a pipe or a file. */
export function commandsGivenInput(script: string): string[][] {
  const commands: string[][] = [];
  let words: string[] = [];
  let hasInput = true;
  let isTarget = false;
  for (const token of [...(script.replace(/(?<=\s)\d>/g, '>').match(TOKEN) ?? []), ';']) {
    if (token.startsWith('#')) continue;
    if (/^(\|\||[;&|()\n])$/.test(token)) {
      if (hasInput && words.length > 0) commands.push(words);
      hasInput = token !== '|' || (hasInput && /^(cat( -)?$|tee\b)/.test(words.join(' ')));
      words = [];
    } else if (token === '<') hasInput = false;
    else if (!isTarget && !token.startsWith('>') && (words.length > 0 || !NO_PROGRAM.test(token)))
      words.push(unquote(token));
    isTarget = token.startsWith('>');
  }
  return commands;
}

/**
 * The commands that a script starts with, each as the programs of a pipeline. A word whose text the
 * shell works out is `undefined`. It stops at what it cannot follow, such as a subshell.
 */
export function leadingPipelines(script: string, home: string | undefined): Word[][][] {
  const pipelines: Word[][][] = [[[]]];
  const text = script.replace(/\\\n/g, '').replace(/(?<=^|\s)\d+(?=[<>])|&(?=>)/g, '');
  let isTarget = false;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    const pipeline = pipelines.at(-1) as Word[][];
    const words = pipeline.at(-1) as Word[];
    if (token.startsWith('#')) continue;
    // The word before a bracket may be the name of a function that is being defined.
    if (token === '(' && words.length === 1) words.pop();
    if (/^(\(|\)|\|\|)$/.test(token) || text.startsWith('<<', index)) break;
    if (/^[;&\n]$/.test(token)) pipelines.push([[]]);
    else if (token === '|') pipeline.push([]);
    else if (!isTarget && !/^[<>]/.test(token)) words.push(plainWord(token, home));
    // What is inside a substitution would be taken for words of this command.
    if (/`|\$\(|\$\{(?!\w+\})/.test(token)) break;
    isTarget = /^[<>]/.test(token);
  }
  return pipelines
    .map((pipeline) => pipeline.filter((words) => words.length > 0))
    .filter((pipeline) => pipeline.length > 0);
}

function plainWord(token: string, home: string | undefined): Word {
  const [name] = /^\w+=/.exec(token) ?? [];
  if (/[$`*?[{]/.test(token)) return name;
  if (!token.startsWith('~')) return unquote(token);
  return home && /^~(\/|$)/.test(token) ? home + unquote(token.slice(1)) : undefined;
}
