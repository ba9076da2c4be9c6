import { MAX_PAYLOAD_BYTES } from '../../../engine/runs/large-payloads.js';
import type { Values } from '../../settings/kind.js';

export interface SocketConfig {
  readonly kind: 'socket';
  readonly address: { readonly path: string } | { readonly host: string; readonly port: number };
  readonly mode: number;
  readonly maxLine: number;
  readonly maxConnections: number;
  readonly reply: boolean;
}

export function socketSchema(values: Values) {
  const { z, withShortForm, section, text, textOrNumber, port, size, count, flag } = values;
  return withShortForm(
    textOrNumber,
    expandSocket,
    section({
      path: text.optional().describe('A Unix socket.'),
      port: port.optional().describe('A TCP port.'),
      host: text.default('127.0.0.1').describe('The address to listen on. Default: loopback.'),
      mode: textOrNumber
        .transform(String)
        .pipe(z.string().regex(/^(0o?)?[0-7]{3}$/, 'Write permissions like 600 or 660'))
        .default('600')
        .describe('The permissions of a Unix socket.'),
      maxLine: size
        .refine((bytes) => bytes <= MAX_PAYLOAD_BYTES, 'This can be at most 1MB')
        .default(65_536),
      maxConnections: count.default(256),
      reply: flag
        .default(false)
        .describe('Answer each line with "ok" and the id of its run, once that is stored.'),
    }).refine(({ path, port }) => !path !== !port, 'A socket needs either a path or a port'),
  );
}

function expandSocket(given: string | number) {
  const [, host, number] = /^(?:\[?([^/]*?)\]?:)?(\d+)$/.exec(`${given}`) ?? [];
  return number ? { port: Number(number), ...(host && { host }) } : { path: given };
}
