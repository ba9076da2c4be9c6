// systemd's journal, as it reads the standard output and error of a service.

import { fstatSync } from 'node:fs';

/** Those of syslog. */
export const PRIORITIES = { fatal: 2, error: 3, warn: 4, info: 6, debug: 7 } as const;

/**
 * The journal cuts a line at 48 KiB, and reads what follows as a new one, with its own priority. So
 * we cut first, between characters, of which each is at most 4 bytes.
 */
const PIECES = /.{1,8000}/gsu;

/** The variable alone is no proof, since programs whose output goes elsewhere inherit it. */
export function isJournal(fd: number): boolean {
  const { JOURNAL_STREAM } = process.env;
  if (!JOURNAL_STREAM) return false;
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return JOURNAL_STREAM === `${dev}:${ino}`;
}

/** One line, or several for a long text, each with the `lead`. Both must be printable already. */
export function journalEntries(priority: number, lead: string, text: string): string {
  const pieces = text.match(PIECES) ?? [''];
  return pieces.map((piece, i) => `<${priority}>${lead}${i > 0 ? '... ' : ''}${piece}\n`).join('');
}
