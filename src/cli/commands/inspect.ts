import { inspect as describe } from 'node:util';
import { printable } from '../../base/text/printable.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import { decodeValue } from '../../durable/values/stored-values.js';
import type { CommonOptions } from '../common-options.js';
import { countOption } from '../count-option.js';
import { findKey } from '../find-runs.js';
import { explanation, relativeTime, shorten, stateCell } from '../run-text.js';
import { type Cell, paint, printError, printJson, printLines, table } from '../terminal.js';

function argumentsOf({ event: { method, payload = '' } }: Run): unknown[] | undefined {
  return method === undefined ? undefined : (decodeValue(payload) as unknown[]);
}

function rowOf(run: Run): Cell[] {
  const { id, state, at, attempt, event, repeat } = run;
  const args = argumentsOf(run)?.map((each) =>
    describe(each, { breakLength: Infinity, compact: true }),
  );
  const what = args
    ? `${event.method}(${args.join(', ')})`
    : `${event.type} ${event.path ?? event.payload ?? ''}`;
  const times = repeat && ('cron' in repeat ? `cron ${repeat.cron}` : `every ${repeat.period} ms`);
  return [
    [id, 'dim'],
    stateCell(
      state,
      attempt > 0 && state !== 'running' ? `${state} (after attempt ${attempt})` : state,
    ),
    relativeTime(at),
    shorten(what, 60),
    explanation(run) || (times ?? ''),
  ];
}

/** JSON has no form for these, so each becomes the nearest that it has. */
function asJson(value: unknown, above: readonly unknown[] = []): unknown {
  if (typeof value === 'bigint') return `${value}`;
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (above.includes(value)) return '[Circular]';
  if (value instanceof ArrayBuffer) return Buffer.from(value).toString('base64');
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64');
  const inner = (part: unknown) => asJson(part, [...above, value]);
  if (Symbol.iterator in value) return Array.from(value as Iterable<unknown>, inner);
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, inner(part)]));
}

export default async function inspect(
  flags: CommonOptions & { readonly limit: string },
  job: string,
  key: string,
): Promise<void> {
  const { found, stateDir } = await findKey(flags, {
    job,
    key,
    limit: countOption('--limit', flags.limit),
  });
  const { state, runs, waiting } = found;
  if (flags.json) {
    const withArgs = runs.map((run) => ({ ...run, args: asJson(argumentsOf(run)) }));
    return printJson({ ...found, state: asJson(state) ?? null, runs: withArgs });
  }
  if (stateDir) printError(`Nothing is running, so this is read from ${stateDir}`);
  const whole = { depth: null, maxArrayLength: null, maxStringLength: null };
  const more =
    waiting.reduce((sum, [, count]) => sum + count, 0) -
    runs.filter((run) => run.state === 'queued' || run.state === 'delayed').length;
  const isPlainJob = state === undefined && runs.some(({ event }) => event.method === undefined);
  const stateLines =
    state === undefined
      ? [paint([`${found.job} has no state for ${key}`, 'dim'])]
      : describe(state, whole).split('\n').map(printable);
  printLines([
    ...(isPlainJob ? [] : [...stateLines, '']),
    ...(runs.length > 0 ? table(['RUN', 'STATE', 'WHEN', 'EVENT', 'DETAIL'], runs.map(rowOf)) : []),
    ...(more > 0
      ? [`${more} more are waiting. Use --limit to see them`]
      : runs.length > 0
        ? []
        : ['No events are waiting']),
  ]);
}
