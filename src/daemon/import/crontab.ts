import { explainYear } from '../../engine/time/cron-expression.js';
import { MailJobs } from './cron-mail.js';
import { isSixthField, triggerFor } from './cron-schedule.js';
import { CronSettings } from './cron-settings.js';
import { UserFieldCheck } from './cron-user-field.js';
import { Imported, inputFor, type Line, shellCommand, UNSUPERVISED, verbatim } from './imported.js';

export interface CrontabOptions {
  /** Each line names its user, as in /etc/crontab and /etc/cron.d. */
  readonly system?: boolean | undefined;
  /** Whose table it is, if not that of the daemon's user. */
  readonly user?: string | undefined;
  /** The variables that cron gives every job on this machine. */
  readonly environment?: ReadonlyMap<string, string>;
}

/** What cronie and the BSDs take before a command. */
const FLAG_NOTES: Readonly<Record<string, string>> = {
  n: '-n (mail only after a failure) is left out. loopd mails only after a failure in any case, and only if the table has a MAILTO',
  q: '-q (do not log) is left out. loopd logs every run',
  s: '-s (one run at a time) became "onBusy: skip"',
};

const FOR_SECONDS =
  'For seconds, write the job by hand: its "cron" key takes six fields, with seconds first';

export function importCrontab(table: string, options: CrontabOptions = {}): Imported {
  const { system = false, environment = new Map() } = options;
  const settings = new CronSettings(environment);
  const userField = new UserFieldCheck();
  const mailJobs = new MailJobs();
  return new Imported(table, (line) => {
    if (settings.take(line)) return;
    const { schedule, user = options.user, rest } = splitFields(line, system);
    const trigger = triggerFor(schedule, settings.get('CRON_TZ'), line);
    if (system) userField.expectUser(user as string, line);
    const [flags, text] = splitFlags(rest, line);
    const [command, input] = splitInput(text);
    if (command.trim() === '') throw new Error('The command is empty');
    if (input && /\bdate\b[^|;)]*\+\S*$/.test(command))
      line.note(
        'As in cron, the % ends the command, and the rest is its input. Write \\% for date',
      );
    if (!system) userField.expectNoUser(command, settings.get('PATH'), line);
    line.add(command, {
      ...trigger,
      ...('cron' in trigger && settings.jitter()),
      ...shellCommand(command, settings.get('SHELL') || undefined),
      ...(input && { stdin: inputFor(command, input, settings.get('SHELL') || undefined) }),
      ...(user && { user: verbatim(user) }),
      ...settings.surroundings(),
      ...UNSUPERVISED,
      ...(flags.has('s') && { concurrency: 1, onBusy: 'skip' }),
      ...mailJobs.keysFor(settings.get('MAILTO'), settings.get('MAILFROM'), line),
    });
  });
}

function splitFields({ text, note }: Line, system: boolean) {
  if (text.startsWith('-')) note('The leading - (do not log) is left out. loopd logs every run');
  const bare = text.replace(/^-\s*/, '');
  const isMacro = bare.startsWith('@');
  const fields = `^((?:\\S+\\s+){${isMacro ? 1 : 5}})${system ? '(\\S+)\\s+' : '()'}(\\S.*)$`;
  const [, schedule, user, rest] = new RegExp(fields, 's').exec(bare) ?? [];
  if (!schedule || !rest)
    throw new Error(
      `Expected a schedule, ${system ? 'a user ' : ''}and a command, or NAME = value`,
    );
  const [next = ''] = (user || rest).split(/\s/);
  if (isSixthField(next))
    throw new Error(
      isMacro
        ? `"${next}" is a time field, and ${schedule.trim()} takes none`
        : `"${next}" is a sixth time field, and cron has five. ${explainYear(`${schedule}${next}`.split(/\s+/)) ?? FOR_SECONDS}`,
    );
  return { schedule: schedule.trim(), user: user || undefined, rest };
}

function splitFlags(text: string, { note }: Line): [flags: Set<string>, rest: string] {
  const [given = ''] = /^(?:-[nqs]+(?:\s+|$))*/.exec(text) ?? [];
  const [flags, rest] = [new Set(given.match(/\w/g)), text.slice(given.length)];
  if (rest.startsWith('-'))
    throw new Error(`"${rest.split(/\s/)[0]}" is neither a program nor one of -n, -q and -s`);
  for (const flag of flags) note(FLAG_NOTES[flag] as string);
  return [flags, rest];
}

/**
 * The first unescaped % ends the command and starts its input, in which the others are newlines.
 * A backslash can escape another in the command, but not in the input.
 */
function splitInput(text: string): [command: string, input: string] {
  const [command = ''] = /^(?:\\.|[^%])*/su.exec(text) ?? [];
  const input = text
    .slice(command.length + 1)
    .replace(/\\?%/g, (found) => (found === '%' ? '\n' : '%'));
  return [command.replace(/\\([\\%])/g, '$1'), input.replace(/[^\n]$/, '$&\n')];
}
