import { checkTimezone } from '../settings/dates.js';
import { type Line, verbatim, verbatimVariable } from './imported.js';

const SETTING = /^(?:"([^"=]+)"|'([^'=]+)'|([^\s=]+))\s*=\s*(.*?)\s*$/;
/** cron sets these itself, whatever the machine's files say. */
const SET_BY_CRON = ['SHELL', 'HOME', 'PATH', 'LOGNAME'];

/** In minutes. cronie ignores a longer one. */
const MAX_RANDOM_DELAY = 24 * 60;

/** The `NAME = value` lines of a crontab, each of which holds for the jobs below it. */
export class CronSettings {
  readonly #table = new Map<string, string>();
  readonly #machine: readonly [string, string][];

  constructor(machine: ReadonlyMap<string, string>) {
    this.#machine = [...machine].filter(([name]) => !SET_BY_CRON.includes(name));
  }

  get(name: string): string | undefined {
    return this.#table.get(name);
  }

  /** Returns whether the line is a setting. */
  take({ text, note }: Line): boolean {
    const [, doubleQuoted, singleQuoted, bare, given] = SETTING.exec(text) ?? [];
    const name = doubleQuoted ?? singleQuoted ?? bare;
    if (name === undefined || given === undefined) return false;
    if (name === 'LOGNAME') {
      note('cron does not let a table set LOGNAME, so this line is left out');
      return true;
    }
    const unquoted = withoutQuotes(given);
    const value = unquoted.trimEnd();
    if (value !== unquoted)
      note("Debian's cron drops the blanks at the end of a value even in quotes, and so does this");
    this.#table.set(name, value);
    if (name === 'CRON_TZ' && value) checkTimezone(value);
    if (name === 'MAILTO' && value) note(explainMail(value));
    if (name === 'RANDOM_DELAY' && !/^0*$/.test(value)) note(explainDelay(value));
    return true;
  }

  /** The key that stands for `RANDOM_DELAY`. */
  jitter(): object {
    const minutes = delayMinutes(this.get('RANDOM_DELAY') ?? '');
    return minutes ? { jitter: `${minutes}m` } : {};
  }

  /** The keys that give a job cron's folder and environment. */
  surroundings(): object {
    const home = this.get('HOME') ?? '~';
    const variables = [...this.#machine, ...this.#table];
    return {
      // cron runs the command even if it cannot enter the home, and expands no ~ in a setting.
      cwd: home.startsWith('/') || !this.#table.has('HOME') ? [verbatim(home), '/'] : '/',
      inheritEnv: false,
      env: new Map<string, string | null>([
        ['USER', null],
        ...variables.map(([name, value]) => [name, verbatimVariable(value)] as const),
      ]),
    };
  }
}

function delayMinutes(value: string): number | undefined {
  return /^\d+$/.test(value) && Number(value) <= MAX_RANDOM_DELAY ? Number(value) : undefined;
}

function explainDelay(value: string): string {
  const minutes = delayMinutes(value);
  return minutes
    ? `RANDOM_DELAY became "jitter: ${minutes}m". Each job below gets a delay of its own, which stays the same, so jobs that are less than that apart may change their order`
    : `RANDOM_DELAY is not a number of minutes up to ${MAX_RANDOM_DELAY}, so the jobs below get no delay`;
}

function explainMail(value: string): string {
  const unexpanded = value.includes('$') ? '. A variable in the address is not expanded' : '';
  return `MAILTO became an onFailure job that runs sendmail. cron mails whatever a command prints, even if it succeeds. loopd mails only when one fails, even if it printed nothing, and sends the last 2 KB of the output. The rest is in "loopd logs"${unexpanded}`;
}

function withoutQuotes(value: string): string {
  const quote = value.charAt(0);
  if (quote !== '"' && quote !== "'") return value;
  if (value.length > 1 && value.indexOf(quote, 1) === value.length - 1) return value.slice(1, -1);
  throw new Error(
    'A value that starts with a quote must end at the next one. A comment needs a line of its own',
  );
}
