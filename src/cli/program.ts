import { createRequire } from 'node:module';
import type * as commander from 'commander';

const require = createRequire(import.meta.url);
// Required, since importing CommonJS has Node scan it for names first.
const { Command, Option, Argument, InvalidArgumentError } =
  require('commander') as typeof commander;

const NEED_A_CONFIG = ['init', 'check', 'try', 'run', 'start', 'restart', 'service', 'import'];

/** commander would keep only the last, and the runs of the others would be left out in silence. */
function once(value: string, earlier: string | undefined): string {
  if (earlier === undefined) return value;
  throw new InvalidArgumentError('It can be given only once.');
}

function selecting(command: commander.Command, usualStates: string): commander.Command {
  return command
    .option('--job <job>', 'only runs of this job', once)
    .option(
      '--state <state>',
      `only runs in these states, such as failed,skipped (default: ${usualStates})`,
      (state: string, earlier?: string) => (earlier === undefined ? state : `${earlier},${state}`),
    )
    .option('--key <key>', 'only runs with this key', once)
    .option('--since <time>', 'only runs from this date on, or this long ago, such as 12h', once)
    .option('--until <time>', 'only runs before this date, or this long ago', once)
    .option('--exit-code <code>', 'only runs whose command exited with this', once)
    .option('--path <glob>', "only runs for such a file, as in '*.csv' or 'inbox/*.csv'", once);
}

function changing(command: commander.Command, usualStates: string): commander.Command {
  return selecting(command, usualStates)
    .option('--all', 'go ahead though no flag narrows the selection')
    .option('--dry-run', 'only say how many runs it would change');
}

/** Each subcommand's code is loaded only to run it, so that a quick one stays quick. */
export function createProgram(): commander.Command {
  const configOption = () =>
    new Option(
      '-c, --config <file>',
      'the config file (default: LOOPD_CONFIG, or the first loopd.yaml found)',
    );
  const stateDirOption = () =>
    new Option(
      '--state-dir <dir>',
      'in place of a config: the state folder of a daemon, or of a DurableLooper',
    );
  const program = new Command('loopd')
    .description(
      'Runs a command or a handler when a file lands, a time comes, or a signal or message arrives.',
    )
    .version(require('../package.json').version)
    .addOption(configOption())
    .addOption(stateDirOption())
    .enablePositionalOptions()
    .exitOverride();

  const add = (usage: string, description: string, { reports = true, hidden = false } = {}) => {
    const command = program
      .command(usage, { hidden })
      .description(description)
      .addOption(configOption());
    const needsConfig = NEED_A_CONFIG.includes(command.name());
    if (!needsConfig) command.addOption(stateDirOption());
    if (reports) command.option('--json', 'print JSON');
    return command.action(async () => {
      if (needsConfig && program.opts().stateDir !== undefined)
        command.error(`error: ${command.name()} does not take --state-dir`);
      const { default: run } = await import(`./commands/${command.name()}.js`);
      await run({ ...program.opts(), ...command.opts() }, ...command.processedArgs);
    });
  };
  const quiet = { reports: false };

  add('init', 'write a commented starter config', quiet);
  add('check', "validate the config, and show each job's next times");
  add('try <job> [payload]', 'run one attempt of a job here, with no daemon, and store nothing')
    .option('--path <file>', 'the file that the attempt is for')
    .option('--time <date>', "the time of its event, in the job's time zone (default: now)")
    .option('--key <key>', 'its key, in place of the one that the job would give it')
    .option('--event <type>', 'the type of its event, such as cron, written or success', 'post')
    .option('--dry-run', 'only print the command, its folder and its variables');
  add('run', 'run the daemon in the foreground', quiet);
  add('start', 'start the daemon in the background', quiet);
  add('stop', 'stop the daemon, once its running jobs have ended', quiet);
  add('restart', 'stop the daemon if it is running, and start it', quiet);
  add(
    'service',
    'print a systemd unit that runs this config, as you and with this Node',
    quiet,
  ).option('--user', 'for your own systemd, as in systemctl --user');
  add('reload', 'apply changes to the config');
  add('status', 'show every job').option('-w, --watch', 'keep it up to date');
  add('ui', 'serve a web page that shows and controls the daemon, and print its URL', quiet)
    .option('--port <number>', 'the port to listen on (default: a free one)')
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option(
      '--origin <url...>',
      'where a proxy in front is reached, such as https://jobs.example.org',
    )
    .option('--read-only', 'let nobody change anything')
    .option('--open', 'open the page in a browser');
  add(
    'post <job> [payload]',
    'queue a run and print its id; a payload of - is read from standard input',
  )
    .option('--path <file>', 'the file that the run is for, as {path}, {dir} and {name} give it')
    .addOption(
      new Option('--delay <duration>', 'not before this long, such as 10m').conflicts('at'),
    )
    .option('--at <date>', 'not before this date, such as "2030-12-31 18:00"')
    .option('--key <key>', "the run's key, in place of the one that the job would give it")
    .option('--id <id>', 'make no second run if a post with this id has come in the last 30 days')
    .option('--wait', 'wait for the run, and exit as it did')
    .addOption(
      new Option('-f, --follow', 'wait, and print its output as it comes').implies({ wait: true }),
    );
  add('backfill <job>', "queue a run for each slot that the job's cron had between two dates")
    .requiredOption('--from <date>', "the first, in the job's time zone")
    .requiredOption('--to <date>', 'the last; with no time, all of that day')
    .option('--dry-run', 'only list the slots');
  selecting(add('history [job]', 'list runs, the latest first'), 'any')
    .option('-n, --limit <count>', 'how many', '20')
    .option('--count', 'print only how many runs match')
    .option('--run <id>', 'show one run in full, with the end of its output');
  add(
    'inspect <name> <key>',
    "show a key's waiting runs and, of a durable handler, its state",
  ).option('-n, --limit <count>', 'how many runs', '20');
  add('logs [job]', 'print the log, with what jobs have printed')
    .option('-f, --follow', 'keep printing')
    .option(
      '-n, --lines <count>',
      'how many lines to start with (default: 100, or all with --since)',
    )
    .option('--since <time>', 'only lines from this date on, or this long ago, such as 12h')
    .option('--run <id>', 'only the lines of one run');
  changing(add('retry [id]', 'queue a run or a selection again, or what is delayed now'), 'failed');
  changing(
    add('cancel [id]', 'call off a run or a selection that is waiting or running'),
    'all that have not ended',
  );
  changing(add('purge', 'delete a selection of runs from the history'), 'all that have ended');
  add('pause <job>', 'queue its events, and start no run', quiet);
  add('resume <job>', 'undo pause', quiet);
  add('move-to-redis', "carry a stopped machine's keys, with their state and timers, into Redis")
    .option('--redis <url>', 'with --state-dir: where Redis is')
    .option('--prefix <name>', "with --state-dir: the fleet's prefix (default: loopd)");
  add('import', 'print a config that does what a table of cron or incron does', quiet)
    .addArgument(new Argument('<kind>').choices(['crontab', 'incrontab']))
    .argument('<file>', 'the table, or - for standard input')
    .option('--system', "the table is the system's, so each line of a crontab names its user")
    .addOption(
      new Option('--user <name>', 'the table is that of this user, whom the jobs run as').conflicts(
        'system',
      ),
    );
  add('read-store <store> <query>', 'for the use of history', { ...quiet, hidden: true });
  return program;
}
