// A glob for text that a sender chose. picomatch makes a regular expression, which on `*a*a*a*b`
// backtracks for a time that grows as a power of the text's length. This follows every way through
// the glob at once, so each part of the glob takes one pass over the text.

/** For each position in the text, its end included, 1 if the glob so far can end there. */
type Ends = Uint8Array;
type Step = (text: readonly string[], ends: Ends) => Ends;
type CharacterTest = (character: string) => boolean;

/** A longer text matches no glob. */
export const LONGEST_GLOBBED = 65_536;

const TOKEN = /\\.|\[[!^]?(?:\\.|[^\\\]])+\]|(?<=^|\/)\*\*\/|\*+|[!@+]\(|./gsu;
const RANGE = /\\?(.)(?:-\\?(.))?/gsu;

const isAny: CharacterTest = () => true;
const isNoSlash: CharacterTest = (character) => character !== '/';

/** Returns a test of a whole text. Throws if the glob is faulty. */
export function compileGlob(glob: string): (text: string) => boolean {
  if (glob.startsWith('!'))
    throw new Error('A glob here cannot be negated. To mean a ! itself, write \\!');
  const step = readSequence(glob.match(TOKEN) ?? [], false);
  return (text) => {
    if (text.length > LONGEST_GLOBBED) return false;
    const characters = [...text];
    const start = new Uint8Array(characters.length + 1).fill(1, 0, 1);
    return step(characters, start).at(-1) === 1;
  };
}

/** This and the next take what they read off the start of the tokens. */
function readSequence(tokens: string[], isInBraces: boolean): Step {
  const steps: Step[] = [];
  while (tokens.length > 0 && !(isInBraces && (tokens[0] === ',' || tokens[0] === '}'))) {
    const token = tokens.shift() as string;
    steps.push(token === '{' ? readBraces(tokens) : stepFor(token));
  }
  return sequence(steps);
}

function readBraces(tokens: string[]): Step {
  const choices: Step[] = [];
  let after: string | undefined;
  do {
    choices.push(readSequence(tokens, true));
    after = tokens.shift();
  } while (after === ',');
  if (after !== '}' || choices.length < 2)
    throw new Error('Write braces like {main,next}. To mean a brace itself, write \\{');
  return either(choices);
}

function stepFor(token: string): Step {
  if (token === '*') return many(isNoSlash);
  if (token === '**/') return either([sequence([]), sequence([many(isAny), stepFor('/')])]);
  if (token.startsWith('**')) return many(isAny);
  if (token === '?') return one(isNoSlash);
  if (token.startsWith('[')) return one(readSet(token));
  if (token === '\\') throw new Error('A glob cannot end with \\. To mean one, write \\\\');
  if (/^[!@+]\($/.test(token))
    throw new Error(
      `A glob here has no ${token}...). Write {a,b} for a choice, or \\( for a bracket`,
    );
  const literal = token.replace(/^\\/, '');
  return one((character) => character === literal);
}

function readSet(token: string): CharacterTest {
  const [, not, members] = /^\[([!^]?)(.+)\]$/su.exec(token) ?? [];
  const ranges = Array.from(members?.matchAll(RANGE) ?? [], ([, first = '', last = first]) => ({
    first: codeOf(first),
    last: codeOf(last),
  }));
  if (!members || members.includes('[:') || ranges.some(({ first, last }) => first > last))
    throw new Error('Write a set like [a-z0-9]. To mean a bracket itself, write \\[');
  return (character) => {
    const code = codeOf(character);
    const isMember = ranges.some(({ first, last }) => first <= code && code <= last);
    return not ? !isMember && isNoSlash(character) : isMember;
  };
}

function codeOf(character: string): number {
  return character.codePointAt(0) as number;
}

function one(test: CharacterTest): Step {
  return (text, ends) => {
    const next = new Uint8Array(ends.length);
    for (let i = 0; i < text.length; i++) if (ends[i] && test(text[i] as string)) next[i + 1] = 1;
    return next;
  };
}

function many(test: CharacterTest): Step {
  return (text, ends) => {
    const next = ends.slice();
    for (let i = 0; i < text.length; i++) if (next[i] && test(text[i] as string)) next[i + 1] = 1;
    return next;
  };
}

function sequence(steps: readonly Step[]): Step {
  return (text, ends) => steps.reduce((reached, step) => step(text, reached), ends);
}

function either(choices: readonly Step[]): Step {
  return (text, ends) =>
    choices
      .map((choice) => choice(text, ends))
      .reduce((all, more) => all.map((isEnd, i) => isEnd | (more[i] as number)));
}
