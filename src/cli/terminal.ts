import { createRequire } from 'node:module';
import { styleText } from 'node:util';
import { printable } from '../base/text/printable.js';
import { isJournal, journalEntries, PRIORITIES } from '../daemon/os/journal.js';

export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';
export type Cell = string | readonly [text: string, style: Style | undefined];

// Loading this adds a tenth to a command's start, and string-width far more, so it waits for text
// that is not ASCII. Node 21 to 22.11 cannot require an ES module, and so load it now.
let widthPackage = process.features.require_module ? undefined : await import('fast-string-width');

export function hasColour(): boolean {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  if (NO_COLOR) return false;
  return FORCE_COLOR ? FORCE_COLOR !== '0' : Boolean(process.stdout.isTTY) && TERM !== 'dumb';
}

/** Everything that is shown goes through here, so no text from a user can steer the terminal. */
export function paint(cell: Cell): string {
  const [text, style] = typeof cell === 'string' ? [cell] : cell;
  return style && hasColour()
    ? styleText(style, printable(text), { validateStream: false })
    : printable(text);
}

export function print(...cells: Cell[]): void {
  process.stdout.write(`${cells.map(paint).join('')}\n`);
}

export function printJson(value: unknown): void {
  // JSON leaves some controls as they are, and takes the same escapes for them.
  process.stdout.write(`${JSON.stringify(value, null, 2).split('\n').map(printable).join('\n')}\n`);
}

/** @param isList Its lines are loopd's own, one for each problem. */
export function printError(message: string, isList = false): void {
  const lines = (isList ? message.split('\n') : [message]).map(printable);
  const priority = message.startsWith('warning: ') ? PRIORITIES.warn : PRIORITIES.error;
  const format = isJournal(2)
    ? (line: string) => journalEntries(priority, '', line)
    : (line: string) => `${line}\n`;
  process.stderr.write(lines.map(format).join(''));
}

function widthOf(cell: Cell): number {
  const text = printable(typeof cell === 'string' ? cell : cell[0]);
  if (/^[ -~]*$/.test(text)) return text.length;
  widthPackage ??= createRequire(import.meta.url)(
    'fast-string-width',
  ) as typeof import('fast-string-width');
  return widthPackage.default(text);
}

/** Lines with aligned columns. A column whose body is empty is left out. */
export function table(header: readonly string[], body: readonly (readonly Cell[])[]): string[] {
  const rows = [header.map((title): Cell => [title, 'dim']), ...body];
  const columns = [...header.keys()].filter((i) => body.some((row) => widthOf(row[i] ?? '') > 0));
  const widths = header.map((_, i) => Math.max(...rows.map((row) => widthOf(row[i] ?? ''))));
  const pad = (cell: Cell, i: number) =>
    paint(cell) + ' '.repeat((widths[i] as number) - widthOf(cell));
  return rows.map((row) =>
    columns
      .map((i) => pad(row[i] ?? '', i))
      .join('  ')
      .trimEnd(),
  );
}

export function printLines(lines: readonly string[]): void {
  process.stdout.write(`${lines.join('\n')}\n`);
}
