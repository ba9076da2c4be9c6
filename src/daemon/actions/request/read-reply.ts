import type { IncomingMessage } from 'node:http';
import { unescape as percentDecode } from 'node:querystring';
import { wallNow } from '../../../base/clock.js';
import { runAfter } from '../../../engine/time/timers.js';
import type { ProxyConfig } from '../../settings/proxy.js';
import type { HttpRequest } from './build-request.js';

const KEPT_LENGTH = 2048;
/** More than is kept, so that a secret is masked before it could be cut in two. */
const READ_BYTES = 16 * 2 ** 10;
/** The status has decided the run, so a body that is slow to come is not worth more. */
const READ_MS = 2000;
const LONGEST_RETRY_AFTER_MS = 86_400_000;
/** Shorter parts of a URL or a header are more likely ordinary words than secrets. */
const SHORTEST_SECRET = 6;

/** The start of the body, without what it repeats of the requests. It closes the connection. */
export async function readStart(
  response: IncomingMessage,
  requests: readonly HttpRequest[],
  proxy: ProxyConfig | undefined,
): Promise<string | undefined> {
  const giveUp = runAfter(READ_MS, () => response.destroy());
  let start = Buffer.alloc(0);
  try {
    for await (const chunk of response) {
      start = Buffer.concat([start, chunk]);
      if (start.length >= READ_BYTES) break;
    }
  } catch {
    // What has come will do.
  }
  giveUp.cancel();
  const secrets = [...requests.flatMap(secretsOf), ...secretsOfProxy(proxy)].sort(
    (a, b) => b.length - a.length,
  );
  const text = secrets.reduce((left, secret) => left.replaceAll(secret, '***'), `${start}`);
  return (text.length > KEPT_LENGTH ? `${text.slice(0, KEPT_LENGTH)}\n[cut]` : text) || undefined;
}

/** How long the server has asked to be left alone, in milliseconds. */
export function retryAfterOf({ headers }: IncomingMessage): number | undefined {
  const asked = headers['retry-after'] ?? '';
  // A date is by the server's clock, which may not agree with ours.
  const now = parseHttpDate(headers.date ?? '') || wallNow();
  const ms = /^\d+(\.\d+)?$/.test(asked) ? Number(asked) * 1000 : parseHttpDate(asked) - now;
  return ms > 0 ? Math.min(Math.ceil(ms), LONGEST_RETRY_AFTER_MS) : undefined;
}

/** One of the three forms names no zone, and is in GMT like the others. */
function parseHttpDate(text: string): number {
  if (!/\d\d:\d\d:\d\d/.test(text)) return Number.NaN;
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
}

/** A page of error often quotes the path that was asked for, or the token that it refused. */
function secretsOf({ url, headers: { 'content-type': _type, ...headers } }: HttpRequest): string[] {
  const wholes = [url.pathname, url.search].filter(({ length }) => length > 1);
  const parts = [
    ...`${url.pathname}${url.search}`.split(/[/?&=]/),
    ...Object.values(headers).flatMap((value) => [value, value.split(' ').at(-1) as string]),
  ].filter(({ length }) => length >= SHORTEST_SECRET);
  return [...wholes, ...parts].flatMap((secret) => [secret, percentDecode(secret)]);
}

/** A proxy answers a plain request itself if it cannot pass it on, and may quote its headers. */
function secretsOfProxy(proxy: ProxyConfig | undefined): string[] {
  const login = proxy?.http?.login;
  if (!login) return [];
  const token = Buffer.from(login).toString('base64').replace(/=+$/, '');
  return [token, encodeURIComponent(token), login.slice(login.indexOf(':') + 1)].filter(Boolean);
}
