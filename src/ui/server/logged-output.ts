import { statSync } from 'node:fs';
import { readLog } from '../../daemon/log/read-log.js';
import type { OutputLine } from '../api.js';

/** The last lines that the log has of a run, up to a time. A log that is no file has none. */
export async function loggedOutput(
  logFile: string,
  run: string,
  { last, until }: { last: number; until: number },
): Promise<OutputLine[]> {
  if (!statSync(logFile, { throwIfNoEntry: false })?.isFile() || logFile.startsWith('/dev/'))
    return [];
  const lines: OutputLine[] = [];
  for await (const line of readLog(logFile, { last, follow: false, wanted: [['run', run]] })) {
    const { time, stream = 'log', msg } = JSON.parse(line);
    if (time <= until) lines.push({ stream, text: msg });
  }
  return lines;
}
