import { checkCron } from '../config/cron.js';
import { checkTimezone } from '../config/dates.js';
import { escapePlaceholders } from '../config/placeholders.js';
import { Imported, OVERLAP, shellCommand, verbatim } from './imported.js';

const SETTING = /^(?:"([^"=]+)"|'([^'=]+)'|([^\s=]+))\s*=\s*(.*?)\s*$/;
/** croner knows L, W, # and ?, and cron does not. */
const FIELD = /^((\*|(\d+|[a-z]{3,})(-(\d+|[a-z]{3,}))?)(\/\d+)?(,(?!$)|$))+$/i;

/**
 * The first unescaped % ends the command and starts its input, in which the others are newlines.
 */
function splitInput(text: string): [command: string, input: string | undefined] {
  const parts = [''];
  for (const [token] of text.matchAll(/\\.|./gsu)) {
    if (token === '%') parts.push('');
    else parts[parts.length - 1] += token === '\\%' ? '%' : token;
  }
  const [command = '', ...lines] = parts;
  return [
    command.trimEnd().endsWith('\\') ? command : command.trimEnd(),
    lines.join('\n').replace(/[^\n]$/, '$&\n') || undefined,
  ];
}

/** @param hasUserColumn As /etc/crontab and /etc/cron.d have. */
export function importCrontab(text: string, hasUserColumn: boolean): Imported {
  const env = new Map<string, string>();
  return new Imported(text, (line, imported, number) => {
    const setting = SETTING.exec(line);
    if (setting) {
      const name = setting[1] ?? setting[2] ?? (setting[3] as string);
      const value = (setting[4] as string).replace(/^(["'])(.*)\1$/, '$2');
      env.set(name, value);
      if (name === 'CRON_TZ' && value) checkTimezone(value);
      if (name === 'MAILTO' && value)
        imported.notes.push({
          line: number,
          message:
            'loopd sends no mail. Output goes to "loopd logs", and onFailure can raise an alarm',
        });
      return;
    }
    const timeFields = line.startsWith('@') ? 1 : 5;
    const match = new RegExp(
      `^((?:\\S+\\s+){${timeFields}})${hasUserColumn ? '(\\S+)\\s+' : '()'}(\\S.*)$`,
      's',
    ).exec(line);
    if (!match)
      throw new Error(
        `Expected a schedule, ${hasUserColumn ? 'a user ' : ''}and a command, or NAME = value`,
      );
    const [, schedule = '', user = '', rest = ''] = match;
    const [command, input] = splitInput(rest);
    if (command === '') throw new Error('The command is empty');
    imported.add(command, line, {
      ...triggerFor(schedule.trim(), env.get('CRON_TZ')),
      ...shellCommand(command, env.get('SHELL')),
      ...(input && { stdin: escapePlaceholders(input) }),
      ...(user && { user: verbatim(user) }),
      cwd: verbatim(env.get('HOME') || '~'),
      inheritEnv: false,
      ...(env.size > 0 && {
        env: new Map(Array.from(env, ([name, value]) => [name, verbatim(value)])),
      }),
      ...OVERLAP,
    });
  });
}

function triggerFor(schedule: string, timezone: string | undefined): object {
  if (schedule.toLowerCase() === '@reboot') return { after: '0s', once: 'boot' };
  const odd = schedule.startsWith('@')
    ? undefined
    : schedule.split(/\s+/).find((field) => !FIELD.test(field));
  if (odd)
    throw new Error(
      `"${odd}" is not a field of a schedule. Expected numbers, names, ranges, lists or steps`,
    );
  return {
    cron: checkCron(schedule),
    ...(timezone && { timezone: verbatim(checkTimezone(timezone)) }),
  };
}
