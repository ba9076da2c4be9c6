import { InvalidArgumentError } from '../../base/errors.js';
import { withoutColours } from '../../base/text/plain-text.js';
import { formatDuration } from '../../base/text/units.js';
import type { RunSelector } from '../../control/protocol/selector-types.js';
import type { ListedRun, Run } from '../../control/protocol/trigger-event.js';
import { isBeyondHistory } from '../../daemon/client/selecting.js';
import { causesOf, describeEvent } from '../../daemon/runs/run-words.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import { MAX_LISTED } from '../../engine/runs/listing.js';
import { durationOf } from '../../engine/runs/run.js';
import type { CommonOptions } from '../common-options.js';
import { countOption } from '../count-option.js';
import { countRuns, type FoundRuns, findRuns } from '../find-runs.js';
import type { HistoryOnDisk } from '../history-on-disk.js';
import { explanation, nearConfig, relativeTime, shorten, stateCell } from '../run-text.js';
import { type SelectorFlags, selectorOf } from '../selector-flags.js';
import { type Cell, paint, print, printError, printJson, printLines, table } from '../terminal.js';

interface HistoryFlags extends CommonOptions, SelectorFlags {
  readonly limit: string;
  readonly count?: boolean;
  readonly run?: string;
}

const SCHEDULED = ['cron', 'at'];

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
      (event.payload && (!event.path || event.type === 'post')
        ? ` ${shorten(event.payload, 30)}`
        : ''),
    explanation(run),
  ];
}

/** A webhook's body can be far more than a terminal should be given. */
function payloadOf({ payload = '', payloadCut }: Run['event']): string {
  if (payloadCut) return `${payload}… (the rest was not kept)`;
  return payload.length > 2 ** 20 ? `${shorten(payload, 1024)} (--json gives all of it)` : payload;
}

function inFull(run: Run): string[] {
  const { id, job, state, attempt, host, result, event, output, followUps = [] } = run;
  const [reason, cause] = state === 'succeeded' ? [run.reason] : causesOf(run);
  const when = `${new Date(run.at).toISOString()} (${relativeTime(run.at)})`;
  const facts = {
    run: id,
    job,
    key: run.key,
    state,
    when,
    took: took(run),
    attempts: attempt,
    host,
    event: describeEvent({ ...run, key: undefined }),
    slot: SCHEDULED.includes(event.type) && new Date(event.time).toISOString(),
    [event.method ? 'arguments' : 'payload']: payloadOf(event),
    reason,
    // It can have come before the part of the output that is kept.
    cause: !withoutColours(output ?? '').includes(cause ?? '') && cause,
    result,
  };
  const rows = [
    ...Object.entries(facts),
    ...followUps.map(({ job, run }) => ['follow-up', `${job}, run ${run}`] as const),
  ];
  const lines = rows.flatMap(([name, value]) =>
    value ? paint([name.padEnd(10), 'dim']) + paint(`${value}`) : [],
  );
  if (!output) return lines;
  const printed = withoutColours(output)
    .trimEnd()
    .split(/\r\n?|\n/);
  return [...lines, '', ...printed.map((line) => paint(`| ${line}`))];
}

function explainGaps(runs: readonly ListedRun[], { json }: HistoryFlags): void {
  // The table shortens long text in any case.
  if (json && runs.some(({ abridged }) => abridged))
    printError('Long text is shortened in the runs marked "abridged". --run ID shows one whole');
  if (runs.at(-1)?.moreOmitted)
    printError(
      `Only ${runs.length} runs fit in one listing. Use --until, or another filter, to see others`,
    );
}

function explainSource(
  { found, stateDir, gap }: HistoryOnDisk<FoundRuns['found'] | number>,
  { json }: HistoryFlags,
): void {
  if (!json) printError(`No daemon is running, so this is read from ${stateDir}`);
  if (!json && typeof found !== 'number' && [found].flat().some(({ state }) => state === 'running'))
    printError('What is shown as running was cut off with the daemon. The next start takes it up');
  if (gap) printError(gap);
}

function explainLimit(found: number, limit: number): void {
  if (limit < MAX_LISTED && found > limit)
    printError(
      `These are the latest ${limit}. There are more runs: use --limit ${Math.min(5 * limit, MAX_LISTED)} to see them`,
    );
  else if (found === MAX_LISTED)
    printError(
      `A listing holds at most ${MAX_LISTED} runs. Use --until, or another filter, to see more`,
    );
}

async function printCount(flags: HistoryFlags, selector: RunSelector): Promise<void> {
  const { count, onDisk } = await countRuns(flags, selector);
  if (onDisk) explainSource(onDisk, flags);
  print(`${count}`);
}

export default async function history(
  flags: HistoryFlags,
  named: string | undefined,
): Promise<void> {
  const { run, json, count, job = named } = flags;
  if (named !== undefined && job !== named)
    throw new InvalidArgumentError('Name one job, with --job or without');
  const selector = await selectorOf({ ...flags, job });
  if (run !== undefined && (count || isBeyondHistory(selector)))
    throw new InvalidArgumentError('Give --run, or flags that select runs, not both');
  if (count) return printCount(flags, selector);
  const limit = countOption('--limit', flags.limit);
  // One more than is shown tells whether there are more.
  const query = { ...selector, run, limit: json || limit === 0 ? limit : limit + 1 };
  const { found, onDisk, isRedisAway } = await findRuns(flags, query);
  if (isRedisAway) printError('Redis is away, so the runs that are there are left out');
  if (onDisk) explainSource(onDisk, flags);
  if (json) printJson(found);
  else if (!Array.isArray(found)) printLines(inFull(found));
  else if (found.length === 0) print('No runs');
  else {
    const file = flags.stateDir === undefined ? findConfig(flags.config) : '';
    printLines(
      table(
        ['RUN', 'JOB', 'STATE', 'WHEN', 'TOOK', 'EVENT', 'DETAIL'],
        found.slice(0, limit).map((run) => rowOf(run, file)),
      ),
    );
    explainLimit(found.length, limit);
  }
  if (Array.isArray(found)) explainGaps(found, flags);
}
