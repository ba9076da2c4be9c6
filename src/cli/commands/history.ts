import { codeOf, LoopdError } from '../../base/errors.js';
import type { ListedRun } from '../../daemon/runs/listing.js';
import { describeEvent, durationOf, type Run, type RunState } from '../../daemon/runs/run.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import { formatDuration } from '../../daemon/settings/units.js';
import type { CommonOptions } from '../common-options.js';
import { countOption } from '../count-option.js';
import type { HistoryOnDisk } from '../history-on-disk.js';
import { explanation, nearConfig, relativeTime, shorten, stateCell } from '../run-text.js';
import { type Cell, paint, print, printError, printJson, printLines, table } from '../terminal.js';
import { withClient } from '../with-client.js';

interface HistoryFlags extends CommonOptions {
  readonly limit: string;
  readonly state?: RunState;
  readonly run?: string;
}

/** Each further try is for a daemon that started while its state folder was being read. */
const MAX_TRIES = 10;

function took(run: Run): string {
  const ms = durationOf(run);
  return ms === undefined ? '' : formatDuration(ms);
}

function rowOf(run: Run, configFile: string): Cell[] {
  const { id, job, state, attempt, event } = run;
  return [
    [id, 'dim'],
    job,
    stateCell(state, attempt > 1 ? `${state} (attempt ${attempt})` : state),
    relativeTime(run.at),
    took(run),
    nearConfig(describeEvent(run), configFile) +
      (event.payload && !event.path ? ` ${shorten(event.payload, 30)}` : ''),
    explanation(run),
  ];
}

/** A webhook's body can be far more than a terminal should be given. */
function payloadOf({ payload = '', payloadCut }: Run['event']): string {
  if (payloadCut) return `${payload}… (the rest was not kept)`;
  return payload.length > 2 ** 20 ? `${shorten(payload, 1024)} (--json gives all of it)` : payload;
}

function inFull(run: Run): string[] {
  const { id, job, state, attempt, host, reason, result, event, output } = run;
  const when = `${new Date(run.at).toISOString()} (${relativeTime(run.at)})`;
  const facts = {
    run: id,
    job,
    state,
    when,
    took: took(run),
    attempts: attempt,
    host,
    event: describeEvent(run),
    payload: payloadOf(event),
    reason,
    result,
  };
  const lines = Object.entries(facts).flatMap(([name, value]) =>
    value ? paint([name.padEnd(10), 'dim']) + paint(`${value}`) : [],
  );
  return output
    ? [
        ...lines,
        '',
        ...output
          .trimEnd()
          .split('\n')
          .map((line) => paint(`| ${line}`)),
      ]
    : lines;
}

function explainGaps(runs: readonly ListedRun[], { json }: HistoryFlags): void {
  // The table shortens long text in any case.
  if (json && runs.some(({ abridged }) => abridged))
    printError('Long text is shortened in the runs marked "abridged". --run ID shows one whole');
  if (runs.at(-1)?.moreOmitted)
    printError(
      `Only ${runs.length} runs fit in one listing. Name a job or a --state to see others`,
    );
}

/** From the daemon, or else from its state folder. */
async function findRuns(flags: HistoryFlags, job: string | undefined): Promise<ListedRun[] | Run> {
  const { run, state } = flags;
  const query = { job, state, limit: countOption('--limit', flags.limit) };
  const file = findConfig(flags.config);
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    try {
      return await withClient<ListedRun[] | Run>(flags, async (client) => {
        if (run) return client.show(run);
        const runs = await client.history(query);
        if ((await client.status()).redis === 'away')
          printError('Redis is away, so the runs that are there are left out');
        return runs;
      });
    } catch (error) {
      if (codeOf(error) !== 'NOT_RUNNING' && codeOf(error) !== 'BAD_CONFIG') throw error;
    }
    const { historyOnDisk } = await import('../history-on-disk.js');
    const onDisk = await historyOnDisk(file, { ...query, run });
    if (!onDisk) continue;
    explainSource(onDisk, flags);
    return onDisk.found;
  }
  throw new LoopdError('NOT_RUNNING', 'A daemon is at work, and does not answer yet. Try again');
}

function explainSource({ found, stateDir, gap }: HistoryOnDisk, { json }: HistoryFlags): void {
  if (!json) printError(`No daemon is running, so this is read from ${stateDir}`);
  if (!json && [found].flat().some(({ state }) => state === 'running'))
    printError('What is shown as running was cut off with the daemon. The next start takes it up');
  if (gap) printError(gap);
}

export default async function history(flags: HistoryFlags, job: string | undefined): Promise<void> {
  const found = await findRuns(flags, job);
  if (flags.json) printJson(found);
  else if (!Array.isArray(found)) printLines(inFull(found));
  else if (found.length === 0) print('No runs');
  else {
    const file = findConfig(flags.config);
    printLines(
      table(
        ['RUN', 'JOB', 'STATE', 'WHEN', 'TOOK', 'EVENT', 'DETAIL'],
        found.map((run) => rowOf(run, file)),
      ),
    );
  }
  if (Array.isArray(found)) explainGaps(found, flags);
}
