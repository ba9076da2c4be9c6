import { codeOf, LoopdError, UnsupportedError } from '../../base/errors.js';
import { printable } from '../../base/text/printable.js';
import { whereaboutsOf } from '../../daemon/client/find-daemon.js';
import { loadPeek } from '../../daemon/client/late-code.js';
import { readLog } from '../../daemon/log/read-log.js';
import { readableLines } from '../../daemon/log/readable-line.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import { hintOfOtherUser } from '../../daemon/state/state-folder.js';
import { statePaths } from '../../engine/store/state-paths.js';
import type { CommonOptions } from '../common-options.js';
import { countOption } from '../count-option.js';
import { hasColour, printError } from '../terminal.js';
import { timeOption } from '../time-option.js';
import { withClient } from '../with-client.js';

interface LogsFlags extends CommonOptions {
  readonly follow?: boolean;
  readonly lines?: string;
  readonly since?: string;
  readonly run?: string;
}

/** A misspelt job or run must not pass for one that has logged nothing. */
async function checkKnown(flags: LogsFlags, job: string | undefined): Promise<void> {
  const { run } = flags;
  const { findRuns } = await import('../find-runs.js');
  try {
    if (job !== undefined) await findRuns(flags, { job, run: undefined, limit: 1 });
    if (run !== undefined) await findRuns(flags, { run });
  } catch (error) {
    if (codeOf(error) === 'NOT_FOUND') throw error;
    // Nothing else keeps the log from being read. This one means that no run was ever stored.
    if (codeOf(error) !== 'NOT_RUNNING') return;
    const { checkJobExists } = await import('../history-on-disk.js');
    if (job !== undefined)
      await checkJobExists(
        flags.stateDir ? undefined : findConfig(flags.config),
        job.normalize(),
        [],
      );
    if (run !== undefined) throw new LoopdError('NOT_FOUND', `There is no run "${run}"`);
  }
}

/** The log is read from its file, so it is there when the daemon is not. */
export default async function logs(flags: LogsFlags, job: string | undefined): Promise<void> {
  const since = flags.since === undefined ? undefined : await timeOption('--since', flags.since);
  const usualLines = since === undefined ? 100 : Infinity;
  const last = flags.lines === undefined ? usualLines : countOption('--lines', flags.lines);
  let hint = '';
  const { logFile } = await withClient(flags, (client) => client.status()).catch(async () => {
    const where = whereaboutsOf(flags);
    if ('stateDir' in where) return { logFile: statePaths(where.stateDir).log };
    const paths = (await loadPeek()).peekPaths(where.config);
    hint = hintOfOtherUser(where.config, paths.stateDir);
    return paths;
  });
  if (!logFile)
    throw new UnsupportedError('A DurableLooper keeps no log. Its program has what it prints');
  const wanted = Object.entries({ job: job?.normalize(), run: flags.run }).filter(
    ([, value]) => value !== undefined,
  );
  if (wanted.length > 0) {
    // The log can outlast a run that was pruned, or a job that was removed.
    const latest = readLog(logFile, { last: 1, follow: false, wanted });
    if ((await latest.next()).done) await checkKnown(flags, job);
    else await latest.next();
  }
  const format = flags.json ? (line: string) => `${printable(line)}\n` : readableLines(hasColour());
  let printed = 0;
  for await (const line of readLog(logFile, {
    last,
    follow: flags.follow ?? false,
    wanted,
    since,
  })) {
    if (process.stdout.errored) return;
    process.stdout.write(format(line));
    printed++;
  }
  const about = wanted.map(([field, value]) => `about the ${field} "${value}" `).join('and ');
  const when = since === undefined ? '' : `since ${new Date(since).toISOString()} `;
  if (printed === 0 && last > 0) printError(`There is nothing ${about}${when}in ${logFile}${hint}`);
}
