import { withoutColours } from '../../base/text/plain-text.js';
import { printable } from '../../base/text/printable.js';
import { journalEntries, PRIORITIES } from '../os/journal.js';

interface LogRecord {
  readonly level: number;
  readonly job?: string;
  readonly run?: string;
  readonly stream?: string;
  readonly msg?: string;
  readonly err?: { readonly stack?: string };
}

/** By pino's levels. */
const PRIORITY_OF: Readonly<Record<number, number>> = {
  60: PRIORITIES.fatal,
  50: PRIORITIES.error,
  40: PRIORITIES.warn,
  30: PRIORITIES.info,
};

/** Turns one JSON line of the log into text for the journal, which adds the time itself. */
export function journalLine(line: string): string {
  const { level, job, run, stream, msg = '', err } = JSON.parse(line) as LogRecord;
  const priority = PRIORITY_OF[level] ?? PRIORITIES.debug;
  const source = [job, run].flatMap((name) => (name ? `${printable(name)} ` : [])).join('');
  const entries = (mark: string, text: string) =>
    journalEntries(priority, source + mark, printable(text));
  if (stream) return entries('| ', withoutColours(msg));
  const stack = err?.stack?.split('\n') ?? [];
  return entries('', msg) + stack.map((frame) => entries('|   ', frame)).join('');
}
