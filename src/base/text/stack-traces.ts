// Reads what was thrown out of the traces that Node, Python and Java print.

export interface Trace {
  readonly text: string;
  /** The index of the first line after it. */
  readonly end: number;
}

const LONGEST_MESSAGE_LINES = 30;
const FRAME = /^\s+at \S|^\s+\.\.\. \d+ (more|common|lines)/;
const NESTED_CAUSE = /^(?:Caused by|\s*\[cause\]): (.*)/;
const THROWN = /^(Exception in thread "|\[?[\w.$]*(Error|Exception)\b)/;
const PYTHON_TRACE = /^[ +|]*(Exception Group )?Traceback \(most recent call last\):/;
const GROUP_MEMBER = /^ +\+(-\+)?-+ \d+ -+$/;
const GROUP_END = /^ {4,}\+-{36}$/;

/** Takes lines that are not empty. */
export function lastTraceIn(lines: readonly string[]): Trace | undefined {
  const traces = [nodeCrash, pythonTrace, stackTrace].flatMap((read) => read(lines) ?? []);
  return traces.sort((a, b) => b.end - a.end)[0];
}

/** Node shows the line that threw and marks the place, then what was thrown, and last its version. */
function nodeCrash(lines: readonly string[]): Trace | undefined {
  const version = lines.findLastIndex((line) => /^Node\.js v\d/.test(line));
  const mark = lines.findLastIndex(
    (line, i) => i < version && /^\s*\^+$/.test(line) && /:\d+$/.test(lines[i - 2] ?? ''),
  );
  const thrown = lines.slice(mark + 1, Math.max(version, 0));
  // What is no Error has no stack, and an object is spread over lines.
  const text =
    stackTrace(thrown)?.text ??
    (mark >= 0 &&
      thrown
        .filter((line) => !/^\(Use `/.test(line))
        .map((line) => line.trim())
        .join(' '));
  return text ? { text, end: version + 1 } : undefined;
}

/** The message follows the frames. Of a group, whose lines have a margin, the last member counts. */
function pythonTrace(lines: readonly string[]): Trace | undefined {
  const start = lines.findLastIndex((line) => PYTHON_TRACE.test(line) || GROUP_MEMBER.test(line));
  if (start < 0) return undefined;
  // pip indents the trace of a build.
  const indent = (lines[start] as string).search(/\S/);
  const margin = new RegExp(`^ +\\|( |$)|^ {0,${indent}}`);
  const rest = lines.slice(start + 1).map((line) => line.replace(margin, ''));
  const found = rest.findIndex((line) => /^\S/.test(line));
  if (found < 0) return undefined;
  // Python 3.11 gives the later lines of a message no margin, so only the rule marks a group's end.
  const last = Math.max(
    start + found + 1,
    lines.findLastIndex((line) => GROUP_END.test(line)),
  );
  return { text: rest[found] as string, end: last + 1 };
}

/** In Node and Java the message comes before the frames, and its causes after them. */
function stackTrace(lines: readonly string[]): Trace | undefined {
  const end = lines.findLastIndex((line) => FRAME.test(line)) + 1;
  let [start, root] = [end - 1, ''];
  for (; start >= 0; start--) {
    const line = lines[start] as string;
    const nested = NESTED_CAUSE.exec(line)?.[1];
    root ||= nested ?? '';
    if (nested === undefined && /^[^\s}\]]/.test(line) && FRAME.test(lines[start + 1] ?? '')) break;
    if (THROWN.test(line)) break;
  }
  if (start < 0) return undefined;
  // A message can have several lines.
  const above = lines.slice(0, start + 1).slice(-LONGEST_MESSAGE_LINES);
  const own = above.slice(above.findLastIndex((line) => FRAME.test(line)) + 1);
  const [head, cause] = [
    own.findLast((line) => THROWN.test(line)) ?? (lines[start] as string),
    root,
  ].map(bare) as [string, string];
  return { text: head.includes(cause) ? head : `${head}, caused by ${cause}`, end };
}

function bare(thrown: string): string {
  return thrown.replace(/^Exception in thread ".*?" | \{$/g, '').replace(/^\[(.*)\]$/, '$1');
}
