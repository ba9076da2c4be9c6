// Finds the line of a command's output that says what went wrong. It is seldom the very last: a stack
// trace, advice, progress or the output of a clean-up can follow it.

import { plainText } from './plain-text.js';
import { lastTraceIn } from './stack-traces.js';
import {
  isAdvice,
  isClosing,
  sumsUp,
  withoutHelp,
  withShortNpmReports,
} from './tool-boilerplate.js';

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

/** These say why, and `FAILURE` only that something went wrong. */
const REASON =
  /\b(cannot|can't|could ?n[o']t|unable to|denied|refused|rejected|not found|no such|no space|no rule to make|is full|not permitted|invalid|unrecognized|unbound|undefined reference|not set|missing|timed out|killed|fault)\b/i;
const FAILURE =
  /(?<!\bon_?)(error|exception)\b|\b(fatal|panic(ked)?|fail(s|ed|ure)?|abort(ed)?)\b|^npm ERR!/i;
/** As in "the import failed" or "exited with code 1", but not "failed to connect". */
const VERDICT = /\b(fail(s|ed|ure)?\b(?! to |: \S)|abort|exit|occurred)/i;
const DETAIL = /[:\]] \S|\b(ERROR|FATAL) \S|[Ff]ailed to /;
const FROM_A_PROGRAM = /^[\w./-]+( \(child\))?: /;
const ASIDE = /^\W*(warn(ing)?|info|debug|note|hint)\b|warning:/i;
const NO_ERRORS = /\b(0|no) (error|fail)|\b(error|fail)(s|ed|ures)?[:=] ?0\b/i;
/** The trace of `set -x`, the marks that loopd makes, and Node's last words. */
const NOISE = /^\++ |^\[cut\b|^Node\.js v\d|^\(Use `node --trace|^[^\p{L}\p{N}]*$/u;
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
  const all = linesOf(output);
  const lines = withoutHelp(withShortNpmReports(all)).filter(({ text }) => text !== '');
  const trace = lastTraceIn(lines.map(({ text }) => text));
  const after = lines.slice(trace?.end).filter(({ text }) => !NOISE.test(text) && !isAdvice(text));
  const summedUp = new Set(
    after.filter(({ text }, i) => FROM_A_PROGRAM.test(text) && sumsUp(after[i + 1]?.text ?? '')),
  );
  const isError = (line: Line) =>
    readsAsError(line) || (summedUp.has(line) && !ASIDE.test(line.text));
  const said = after
    .filter((line) => !isClosing(line.text) && (!line.isProgress || isError(line)))
    .slice(-LOOK_BACK);
  const errors = said.filter(isError);
  // A trace that a new error follows was got over, but "the import failed" says less than it does.
  const news = trace && errors.findLast(saysWhy);
  const error = news ?? errors.at(-1);
  if (trace && !news && said.length < (error ? 3 : LOOK_BACK))
    return { text: trace.text, isError: true };
  if (error) return { text: withoutProgress(error), isError: true };
  const last =
    said.findLast(({ text }) => !ASIDE.test(text)) ??
    after.find(({ text }) => isClosing(text)) ??
    said.at(-1) ??
    after.at(-1) ??
    all.findLast(({ text }) => !text.startsWith('[cut'));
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
  return hasErrorWord(text) && !ASIDE.test(text) && !NO_ERRORS.test(text);
}

function hasErrorWord(text: string): boolean {
  return REASON.test(text) || FAILURE.test(text);
}

/** What is indented or in brackets is likely the rest of the trace's own error. */
function saysWhy({ text }: Line): boolean {
  if (/^[\s(]/.test(text)) return false;
  return REASON.test(text) || (DETAIL.test(text) && !VERDICT.test(text));
}

/** An error is often printed straight after a bar that was left with no line break. */
function withoutProgress({ text, isProgress }: Line): string {
  const rest = isProgress ? text.replace(/^.*\d ?%[\]\s]*/, '') : text;
  return hasErrorWord(rest) ? rest : text;
}
