import { prettyFactory } from 'pino-pretty';
import { withoutColours } from '../../base/text/plain-text.js';
import { printable } from '../../base/text/printable.js';

/** Returns a function that turns one JSON line of the log into a line for people. */
export function readableLines(colorize: boolean): (line: string) => string {
  const pretty = prettyFactory({
    colorize,
    hideObject: true,
    translateTime: 'SYS:yyyy-mm-dd HH:MM:ss.l',
    ignore: 'pid',
    messageFormat(record, _key, _label, { colors }) {
      const { job, run, stream, msg, err } = record as Record<string, string | undefined>;
      const source = printable([job, run].filter(Boolean).join(' '));
      const message = printable(stream ? withoutColours(`${msg}`) : `${msg}`);
      const stack =
        (err as { stack?: string } | undefined)?.stack?.split('\n').map(printable) ?? [];
      const text = stream ? colors.reset(`| ${message}`) : [message, ...stack].join('\n    ');
      return source ? `${colors.bold(source)} ${text}` : text;
    },
  });
  return (line) => pretty(line);
}
