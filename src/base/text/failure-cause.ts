// Finds the line of a command's output that says what went wrong. It is seldom the very last: a stack
// trace, advice, progress or the output of a clean-up can follow it.

import { plainText } from './plain-text.js';
import { lastTraceIn } from './stack-traces.js';

interface Line {
  readonly text: string;
  /** Another is drawn over it, or it looks like the last state of such a line. */
  readonly isProgress: boolean;
}

interface Finding {
  readonly text: string;
  /** It reads as an error, and is not merely the last thing said. */
  readonly isError: boolean;
}

const MOST_LINES = 3000;
const LONGEST_LINE = 1000;
const LONGEST_CAUSE = 300;
/** An error that more lines than these have followed was most likely got over. */
const LOOK_BACK = 10;

const ERROR =
  /(error|exception)\b|\b(fatal|panic(ked)?|fail(s|ed|ure)?|cannot|can't|could ?n[o']t|unable to|denied|refused|not found|no such|no space|is full|not permitted|invalid|unrecognized|unbound|not set|missing|timed out|killed|fault|abort(ed)?)\b/i;
const ASIDE = /^\W*(warn(ing)?|info|debug|note|hint)\b|warning:/i;
const NO_ERRORS = /\b(0|no) (error|fail)|\b(error|fail)(s|ed|ures)?[:=] ?0\b/i;
/** The trace of `set -x`, the marks that loopd makes, and what only reports another program's failure. */
const NOISE =
  /^\++ |^\[cut\b|^Node\.js v\d|^\(Use `node --trace|^npm (error|ERR!)|^make(\[\d+\])?: (\*\*\* \[|Leaving)|^[^\p{L}\p{N}]*$/u;
const PROGRESS = /\d ?%|\d\/\d/;

/** Standard error comes first, since a program's buffered output can arrive after its last words. */
export function findCause(output: string, errors = ''): string | undefined {
  const [inErrors, inAll] = [findIn(errors), findIn(output)];
  const isNews = inErrors && (inErrors.isError || !(inAll?.isError || ASIDE.test(inErrors.text)));
  const text = (isNews ? inErrors : inAll)?.text.trim().replace(/\t/g, ' ');
  // A slice of a string would keep the whole of it in memory.
  return text && Buffer.from(text.slice(0, LONGEST_CAUSE)).toString();
}

function findIn(output: string): Finding | undefined {
  const lines = linesOf(output);
  const trace = lastTraceIn(lines.map(({ text }) => text));
  const after = lines.slice(trace?.end).filter(({ text }) => !NOISE.test(text));
  const said = after.filter((line) => !line.isProgress || readsAsError(line)).slice(-LOOK_BACK);
  const error = said.findLast(readsAsError);
  // A shell's "the import failed" says less than the trace that it follows.
  if (trace && said.length < (error ? 3 : LOOK_BACK)) return { text: trace.text, isError: true };
  if (error) return { text: withoutProgress(error), isError: true };
  const last =
    said.findLast(({ text }) => !ASIDE.test(text)) ??
    said.at(-1) ??
    after.at(-1) ??
    lines.findLast(({ text }) => !text.startsWith('[cut'));
  return last && { text: last.text, isError: false };
}

function linesOf(output: string): Line[] {
  return plainText(output)
    .split('\n')
    .slice(-MOST_LINES)
    .flatMap((line) =>
      line
        .replace(/\r$/, '')
        .split('\r')
        .map((whole, i, draws) => {
          const text = whole.slice(0, LONGEST_LINE).trimEnd();
          return { text, isProgress: i < draws.length - 1 || (i > 0 && PROGRESS.test(text)) };
        }),
    )
    .filter(({ text }) => text !== '');
}

function readsAsError({ text }: Line): boolean {
  return ERROR.test(text) && !ASIDE.test(text) && !NO_ERRORS.test(text);
}

/** An error is often printed straight after a bar that was left with no line break. */
function withoutProgress({ text, isProgress }: Line): string {
  const rest = isProgress ? text.replace(/^.*\d ?%[\]\s]*/, '') : text;
  return ERROR.test(rest) ? rest : text;
}
