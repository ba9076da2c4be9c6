// What common tools print around an error, in the same words whatever went wrong.

/** It sums up the tool's own error, which is the line before it. */
const SUMS_UP = [
  /^\S*tar( \(child\))?: (Exiting with failure|Error is not recoverable|Error exit delayed|Child returned status|Skipping to next header)/,
  /^rsync error: (?!received SIG)/,
  // The other end has gone, and a race decides whether a read or a write finds that out.
  /^rsync: (connection unexpectedly closed|(\[\w+\] )?(safe_|read|write).*: (Broken pipe|Connection reset))/,
  /^fatal: Could not read from remote repository|^error: failed to push some refs/,
  /^collect2: error: ld returned/,
];

/** It says that another program failed, which may have printed nothing. */
const RELAYS = [
  /^g?make(\[\d+\])?: (\*\*\* (\[|Waiting|Deleting)|Target .* not remade)/,
  /^\s*(error: (subprocess-exited-with-error|metadata-generation-failed)|× .*(did not run successfully|generating package metadata)|│ exit code)/,
  /^\W*(error:?|ELIFECYCLE)\s+(Command failed|(script ".*" exited|Process completed) with)[\w ]*\.?$/i,
];

const ADVICE = [
  /^g?make(\[\d+\])?: (Entering|Leaving) directory/,
  /^\S*tar: Removing leading/,
  /^Please make sure you have the correct access rights$|^and the repository exists\.$/,
  /^\s*(╰─> |\[end of output\]|\[notice\] |note: This (error originates|is an issue with the package))/,
];

const NPM = /^npm (?:error|ERR!)(?: |$)/;
const NPM_FIELD = /^(code|errno|syscall|path|dest|signal|workspace|location) |^\S*$/;
/** A script of the user's own has printed its error above the report. */
const NPM_HAS_NO_MORE = /^(A complete log|code ELIFECYCLE|Lifecycle script )/;
/** The indented lines below it explain, and can be many. */
const OPENS_HELP = /^usage: |^╰─> (?!\[)/i;

export function sumsUp(line: string): boolean {
  return SUMS_UP.some((pattern) => pattern.test(line));
}

/** Such a line is the cause only if there is no other. */
export function isClosing(line: string): boolean {
  return sumsUp(line) || RELAYS.some((pattern) => pattern.test(line));
}

export function isAdvice(line: string): boolean {
  return ADVICE.some((pattern) => pattern.test(line));
}

/** Leaves out the pages of help that would push an error out of sight. */
export function withoutHelp<Line extends { readonly text: string }>(
  lines: readonly Line[],
): Line[] {
  let isHelp = false;
  return lines.filter(({ text }) => {
    if (/^\S/.test(text)) isHelp = OPENS_HELP.test(text);
    return !isHelp || /^\S/.test(text);
  });
}

/** npm marks each line of a report as an error, though at most one says what went wrong. */
export function withShortNpmReports<Line extends { readonly text: string }>(
  lines: readonly Line[],
): Line[] {
  const kept: Line[] = [];
  let state: 'seeking' | 'quoting' | 'done' = 'seeking';
  for (const line of lines) {
    const said = line.text.replace(NPM, '');
    if (said === line.text) {
      state = 'seeking';
      kept.push(line);
    } else if (state === 'done' || NPM_HAS_NO_MORE.test(said)) state = 'done';
    // What an install script printed follows.
    else if (said === 'command failed') state = 'quoting';
    else if (state === 'quoting') kept.push({ ...line, text: said });
    else if (!NPM_FIELD.test(said)) {
      kept.push(line);
      state = 'done';
    }
  }
  return kept;
}
