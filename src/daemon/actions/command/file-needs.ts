// Finds the arguments and the lines of input that would name another path if the event had no file.

import type { FileNeed } from '../missing-file.js';
import type { CommandConfig } from './command-config.js';
import { buildsOnFile } from './placeholders.js';

interface TextInNeed extends FileNeed {
  readonly text: string;
}

/** A program of the same name in another folder may be anyone's script. */
const SYSTEM_FOLDER = /^(\/usr)?\/s?bin\//;
const SHOWS_ARGUMENTS = /^(echo|printf|logger|notify-send)$/;
const SHOWS_INPUT = /^(cat|logger|wall|mailx?|sendmail|msmtp)$/;
/** The options with which logger takes a path. */
const TAKES_PATH = /^(-[a-z]*[fu]|--[fj]|--so)/;
/** Several words, or a label as in `file:{name}`. A bare path is no message, whatever shows it. */
const MESSAGE = /\S\s+\S|^[^/]*:\{\w+\}$/;

export function fileNeedsOf({
  run,
  stdin = '',
}: Pick<CommandConfig, 'run' | 'stdin'>): TextInNeed[] {
  const argv = typeof run === 'string' ? [] : run;
  const program = argv[0]?.replace(SYSTEM_FOLDER, '') ?? '';
  const inArguments = argv.flatMap((text, i) =>
    needsFile(text, isShown(program, text, argv[i - 1] ?? ''))
      ? { text, at: ['run', i], advice: adviceFor('Pass the placeholder as a whole argument') }
      : [],
  );
  const line = stdin.split(/[\n\0]/).find((text) => needsFile(text, SHOWS_INPUT.test(program)));
  if (line === undefined) return inArguments;
  const advice = adviceFor('Make the placeholder a word of its own');
  return [...inArguments, { text: line.trim(), at: ['stdin'], advice }];
}

/** An alert must not be lost over a word that nothing will open. */
function needsFile(text: string, isOnlyShown: boolean): boolean {
  return buildsOnFile(text) && !(isOnlyShown && MESSAGE.test(text));
}

function isShown(program: string, argument: string, previous: string): boolean {
  if (/^mailx?$/.test(program)) return previous === '-s';
  if (program === 'logger') return ![previous, argument].some((each) => TAKES_PATH.test(each));
  return SHOWS_ARGUMENTS.test(program);
}

function adviceFor(first: string): FileNeed['advice'] {
  return (isFollowUp) =>
    isFollowUp
      ? `${first}, or for a message use "$LOOPD_SUMMARY" in a shell command`
      : `${first}, or test "$LOOPD_NAME" in a shell command`;
}
